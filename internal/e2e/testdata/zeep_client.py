"""A legacy AXL client on zeep. It prints what it saw, as soap_client.cjs does.

Arguments: WSDL URL CERTIFICATE PHONE. The account is in AXL_USER and AXL_PASSWORD.
"""

import json
import os
import sys
import time

import requests
import zeep

wsdl, url, certificate, phone_name = sys.argv[1:]

session = requests.Session()
session.verify = certificate
session.auth = (os.environ["AXL_USER"], os.environ["AXL_PASSWORD"])
client = zeep.Client(wsdl, transport=zeep.Transport(session=session, operation_timeout=60))
axl = client.create_service("{http://www.cisco.com/AXLAPIService/}AXLAPIBinding", url)


def position(queue_id, change_id):
    return {"startChangeId": {"queueId": queue_id, "_value_1": change_id}}


def list_change(**request):
    reply = axl.listChange(**request)
    info = reply.queueInfo
    return {
        "queueId": info.queueId,
        "first": info.firstChangeId,
        "last": info.lastChangeId,
        "next": info.nextStartChangeId,
        "changes": [plain_change(info.queueId, c) for c in (reply.changes.change if reply.changes else [])],
    }


def plain_change(queue_id, change):
    tags = change.changedTags.changedTag if change.changedTags else []
    return {
        "queueId": queue_id,
        "id": change.id,
        "type": change.type,
        "uuid": change.uuid,
        "action": change.action,
        "doGet": change.doGet in ("t", "true", "1"),
        "tags": "".join(f"{tag.name}={tag._value_1 or ''}\n" for tag in tags),
    }


def fault_of(call, **request):
    try:
        call(**request)
    except zeep.exceptions.Fault as fault:
        return {"code": int(fault.detail.findtext(".//axlcode")), "message": fault.message}
    sys.exit(f"no fault for {request}")


def get_phone():
    phone = axl.getPhone(name=phone_name)["return"].phone
    return {"uuid": phone.uuid, "name": phone.name, "description": phone.description}


pages = [list_change()]
queue = pages[0]["queueId"]
while pages[-1]["next"] <= pages[-1]["last"]:
    pages.append(list_change(**position(queue, pages[-1]["next"])))
end = pages[-1]["next"]

seen = {
    "pages": pages,
    "caughtUp": list_change(**position(queue, end)),
    "filtered": list_change(**position(queue, 1), objectList={"object": ["Phone", "User"]}),
    "faults": [
        fault_of(axl.listChange, **position("another", end)),
        fault_of(axl.listChange, **position(queue, 0)),
        fault_of(axl.listChange, **position(queue, end + 1)),
    ],
    "notFound": fault_of(axl.getPhone, name="SEP000000000000"),
    "before": get_phone(),
    "updated": axl.updatePhone(name=phone_name, description="Café <R&D>")["return"],
    "after": get_phone(),
}

deadline = time.monotonic() + 60
while not (page := list_change(**position(queue, end)))["changes"] and time.monotonic() < deadline:
    time.sleep(0.05)
seen["written"] = page

json.dump(seen, sys.stdout)
