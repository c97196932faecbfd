// The export: all that matches a query, not only the rows on the screen.

import { asApiError, listHistory } from "./api.js";
import { button, el } from "./dom.js";
import { actionOf, count, gapCause, moment, sentence } from "./format.js";

/** @import { Change, Query } from "./api.js" */

const MAX_LINES = 250_000;
const COLUMNS = [
  "observed_time",
  "action",
  "type",
  "name",
  "uuid",
  "field",
  "old_value",
  "new_value",
  "note",
  "source",
  "queue_id",
  "change_id",
];

/**
 * A spreadsheet runs a cell that starts like a formula, quoted or not, and an apostrophe stops it. Where cells
 * are split at semicolons or tabs, the quotes are ignored, so those and line breaks start a cell too.
 * @param {string} text
 */
function cell(text) {
  const inert = text.replace(/(^|[;\t\r\n])(?=[\s"\p{Cc}]*[=+\-@＝＋－＠])/gu, "$1'");
  return `"${inert.replaceAll('"', '""')}"`;
}

/** @param {string[]} cells */
const line = (cells) => `${cells.map(cell).join(",")}\r\n`;

/** One line for each field. @param {Change} change */
function lines(change) {
  const { observedTime, type, name = "", uuid, gap, queueId, changeId = "" } = change;
  const source = change.derived || gap ? "gateway" : "cucm";
  /** @param {string[]} middle */
  const around = (...middle) =>
    line([observedTime, actionOf(change), type, name, uuid, ...middle, source, queueId, changeId]);
  if (gap)
    return [around("", "", "", `${gapCause(change)}: changes since ${gap.startTime ?? "an unknown time"} were lost`)];
  if (!change.changedTags.length) return [around("", "", "", "")];
  return change.changedTags.map(({ name, value, oldValue, redacted }) => {
    const doubt = oldValue === undefined && change.action === "ACTION_UPDATE" ? "old value unknown" : "";
    return around(name, oldValue ?? "", value, redacted ? "secret" : doubt);
  });
}

/** @param {Query} query @param {AbortSignal} signal @param {(text: string) => void} report */
async function save(query, signal, report) {
  // Without the byte order mark, Excel misreads all but ASCII.
  const parts = [new Blob(["\ufeff", line(COLUMNS)])];
  let [total, cursor, more, oldest] = [0, "", true, ""];
  while (more && total < MAX_LINES) {
    const page = await listHistory({ ...query, view: "resolved", cursor, page_size: 2000 }, signal);
    const text = page.changes.flatMap(lines);
    parts.push(new Blob([text.join("")]));
    total += text.length;
    [cursor, more, oldest] = [page.nextCursor, page.hasMore, page.changes.at(-1)?.observedTime ?? oldest];
    report(`${count(total, "line")} so far`);
  }
  const url = URL.createObjectURL(new Blob(parts, { type: "text/csv" }));
  const stamp = new Date().toISOString().slice(0, 19).replaceAll(":", "");
  el("a", { href: url, download: `changes-${query.cluster}-${stamp}Z${more ? "-partial" : ""}.csv` }).click();
  setTimeout(() => URL.revokeObjectURL(url), 60_000);
  report(
    more
      ? `Saved only the newest ${count(total, "line")}. For the rest, set To to ${moment(oldest)}.`
      : `Saved ${count(total, "line")}`,
  );
}

/** @param {Query} query @param {AbortSignal} signal */
export function exportButton(query, signal) {
  const status = el("span", { class: "muted", role: "status" });
  /** @param {string} text */
  const report = (text) => {
    status.textContent = text;
  };
  /** @type {AbortController | undefined} */
  let running;
  const control = button("Export CSV", async () => {
    if (running) return running.abort();
    running = new AbortController();
    control.textContent = "Cancel export";
    try {
      await save(query, AbortSignal.any([signal, running.signal]), report);
    } catch (error) {
      report(running.signal.aborted ? "" : `Nothing was saved. ${sentence(asApiError(error).message)}`);
    }
    running = undefined;
    control.textContent = "Export CSV";
  });
  return el("span", { class: "export" }, control, status);
}
