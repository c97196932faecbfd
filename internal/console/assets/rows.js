// Turns entries into rows. CUCM often says only that an object changed, and the gateway's fetch says how a
// moment later. People see one change in that, so it gets one row.

/** @import { Change } from "./api.js" */
/** @typedef {{change: Change, name?: string, fetched?: Change}} Row */

// A later fetch is more likely a recheck than an answer.
const ANSWER_WITHIN = 300_000;

/** @param {Change[]} entries newest first @returns {Row[]} */
export function toRows(entries) {
  /** @type {Set<Row>} */
  const rows = new Set();
  /** Each object's fetch that may yet turn out to be an answer. @type {Map<string, Row>} */
  const fetches = new Map();
  /** @type {Map<string, string | undefined>} */
  const names = new Map();
  for (const change of entries) {
    const { uuid } = change;
    /** @type {Row} */
    const row = { change, name: change.name || names.get(uuid) };
    names.set(uuid, row.name);
    rows.add(row);
    const fetch = fetches.get(uuid);
    if (change.gap) {
      fetches.clear();
    } else if (change.derived) {
      fetches.set(uuid, row);
    } else if (fetch && answers(fetch.change, change)) {
      row.fetched = fetch.change;
      rows.delete(fetch);
      fetches.delete(uuid);
    } else if (change.changedTags.length) {
      // Moving the fetch below this change would show the values out of order.
      fetches.delete(uuid);
    }
  }
  return [...rows];
}

/** @param {Change} fetch @param {Change} change */
function answers(fetch, change) {
  const delay = Date.parse(fetch.observedTime) - Date.parse(change.observedTime);
  return change.doGet && change.action === fetch.action && delay <= ANSWER_WITHIN;
}
