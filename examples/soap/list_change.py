"""Polls listChange with zeep, as one would poll CUCM. Usage: list_change.py WSDL [URL]"""

import os
import sys
import time

import requests
import zeep


def main(wsdl: str, url: str = "http://127.0.0.1:8080/axl/") -> None:
    session = requests.Session()
    session.auth = (os.environ["AXL_USER"], os.environ["AXL_PASSWORD"])
    client = zeep.Client(wsdl, transport=zeep.Transport(session=session, operation_timeout=60))
    axl = client.create_service("{http://www.cisco.com/AXLAPIService/}AXLAPIBinding", url)

    position = None  # A first call has none.
    while True:
        try:
            reply = axl.listChange(startChangeId=position)
        except zeep.exceptions.Fault as fault:
            if position is None or fault.detail is None or fault.detail.findtext(".//axlcode") != "5007":
                raise
            print(f"changes were missed: {fault.message}", flush=True)  # Do a full sync here.
            position = None
            continue
        info = reply.queueInfo
        for change in reply.changes.change if reply.changes else []:
            print(info.queueId, change.id, change.action, change.type, change.uuid, flush=True)
        position = {"queueId": info.queueId, "_value_1": info.nextStartChangeId}
        if info.nextStartChangeId > info.lastChangeId:
            time.sleep(1)


if __name__ == "__main__":
    main(*sys.argv[1:])
