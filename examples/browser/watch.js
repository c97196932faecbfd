// Lists changes as they happen. An EventSource reconnects and resumes by itself.
const gateway = new URLSearchParams(location.search).get("gateway") ?? "http://127.0.0.1:8080";
const state = /** @type {HTMLElement} */ (document.getElementById("state"));
const list = /** @type {HTMLElement} */ (document.getElementById("changes"));

const events = new EventSource(`${gateway}/v1/changes:watch?allow_gaps`);

events.onmessage = (event) => {
  /** @type {{action: string, type: string, uuid: string, name?: string, gap?: {reason: string}}} */
  const change = JSON.parse(event.data);
  const item = document.createElement("li");
  // Never innerHTML: names are whatever someone typed into CUCM.
  item.textContent = change.gap
    ? `Changes were missed: ${change.gap.reason}`
    : `${change.action} ${change.type} ${change.name ?? change.uuid}`;
  list.prepend(item);
  list.children[100]?.remove();
};

events.addEventListener("progress", (event) => {
  const { queueInfo } = JSON.parse(event.data);
  state.textContent = queueInfo.connected ? "Live" : "CUCM is unreachable";
});

events.addEventListener("failure", (event) => {
  events.close(); // Trying again would not help.
  state.textContent = JSON.parse(event.data).message;
});

events.onerror = () => {
  state.textContent = events.readyState === EventSource.CLOSED ? "The gateway refused this page" : "Reconnecting";
};
