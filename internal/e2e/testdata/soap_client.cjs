// A legacy AXL client on the soap package. It prints what it saw, as zeep_client.py does.
//
// Arguments: WSDL URL CERTIFICATE PHONE. The account is in AXL_USER and AXL_PASSWORD.

const fs = require("node:fs");
const https = require("node:https");
const { setTimeout: pause } = require("node:timers/promises");
const soap = require("soap");

const [wsdl, url, certificate, phoneName] = process.argv.slice(2);
const options = { httpsAgent: new https.Agent({ ca: fs.readFileSync(certificate) }), timeout: 60_000 };

const position = (queueId, changeId) => ({ startChangeId: { attributes: { queueId }, $value: String(changeId) } });
const asList = (value) => [value ?? []].flat();

function plainChange(queueId, change) {
  const tags = asList(change.changedTags?.changedTag);
  return {
    queueId,
    id: Number(change.id),
    type: change.attributes.type,
    uuid: change.attributes.uuid,
    action: change.action,
    doGet: ["t", "true", "1"].includes(String(change.doGet)),
    tags: tags.map((tag) => `${tag.attributes.name}=${tag.$value ?? ""}\n`).join(""),
  };
}

async function faultOf(call) {
  try {
    await call;
  } catch (error) {
    const fault = error.root?.Envelope?.Body?.Fault;
    if (!fault) throw error;
    return { code: Number(fault.detail.axlError.axlcode), message: fault.faultstring };
  }
  throw new Error("the call got no fault");
}

async function main() {
  const client = await soap.createClientAsync(wsdl, { endpoint: url });
  client.setSecurity(new soap.BasicAuthSecurity(process.env.AXL_USER, process.env.AXL_PASSWORD));
  const axl = async (operation, request) => (await client[`${operation}Async`](request, options))[0];

  async function listChange(request) {
    const { queueInfo: info, changes } = await axl("listChange", request);
    return {
      queueId: info.queueId,
      first: Number(info.firstChangeId),
      last: Number(info.lastChangeId),
      next: Number(info.nextStartChangeId),
      changes: asList(changes?.change).map((change) => plainChange(info.queueId, change)),
    };
  }

  async function getPhone() {
    const { phone } = (await axl("getPhone", { name: phoneName })).return;
    return { uuid: phone.attributes.uuid, name: phone.name, description: phone.description };
  }

  const pages = [await listChange({})];
  const queue = pages[0].queueId;
  while (pages.at(-1).next <= pages.at(-1).last) {
    pages.push(await listChange(position(queue, pages.at(-1).next)));
  }
  const end = pages.at(-1).next;

  const seen = {
    pages,
    caughtUp: await listChange(position(queue, end)),
    filtered: await listChange({ ...position(queue, 1), objectList: { object: ["Phone", "User"] } }),
    faults: [
      await faultOf(listChange(position("another", end))),
      await faultOf(listChange(position(queue, 0))),
      await faultOf(listChange(position(queue, end + 1))),
    ],
    notFound: await faultOf(axl("getPhone", { name: "SEP000000000000" })),
    before: await getPhone(),
    updated: (await axl("updatePhone", { name: phoneName, description: "Café <R&D>" })).return,
    after: await getPhone(),
  };

  for (const deadline = Date.now() + 60_000; ; await pause(50)) {
    seen.written = await listChange(position(queue, end));
    if (seen.written.changes.length > 0 || Date.now() > deadline) break;
  }
  process.stdout.write(JSON.stringify(seen));
}

main().catch((error) => {
  console.error(error.stack);
  process.exitCode = 1;
});
