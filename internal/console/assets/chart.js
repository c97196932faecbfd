// Changes over time as bars, with gaps and unknown stretches marked.

import { asApiError, now } from "./api.js";
import { button, el, options, setText } from "./dom.js";
import { clock, count, day, duration, minute, moment, number, period, sentence } from "./format.js";
import { health } from "./health.js";
import { amend } from "./route.js";
import { Tally } from "./tally.js";
import { batched } from "./timing.js";

/** @import { Change, HistoryPage, Query } from "./api.js" */

const MINUTE = 60_000;
/** @type {Record<string, number>} */
const RANGES = {
  "1m": MINUTE,
  "5m": 5 * MINUTE,
  "15m": 15 * MINUTE,
  "1h": 60 * MINUTE,
  "6h": 360 * MINUTE,
  "24h": 1440 * MINUTE,
  "7d": 10_080 * MINUTE,
};
const KINDS = /** @type {const} */ (["remove", "add", "update"]);
const LEGEND = { update: "Updated", add: "Added", remove: "Removed", gap: "Gap", unknown: "No data" };
const TICKS = 5;

export class Chart {
  /** @type {Tally | undefined} */
  #tally;
  #problem = "";
  #countBack = () => {};
  #summary = el("span", { class: "muted" });
  #coverage = el("span");
  #further = button("Count further back", () => this.#countBack(), { class: "link", hidden: true });
  #plot = el("div", {
    class: "plot",
    role: "toolbar",
    "aria-label": "Changes over time. Choose a bar to list its changes.",
  });
  #peak = el("span", { class: "peak", "aria-hidden": "true" });
  #ticks = Array.from({ length: TICKS }, () => el("span"));
  #range = el(
    "select",
    { id: "range", "aria-label": "Chart range" },
    ...options(Object.fromEntries(Object.entries(RANGES).map(([key, span]) => [key, `Last ${duration(span)}`]))),
  );
  #render = batched(500, () => this.#draw());
  #query;
  #asked;

  /** @param {Query} query @param {string} range @param {AbortSignal} signal */
  constructor(query, range, signal) {
    this.#query = query;
    this.#asked = Object.hasOwn(RANGES, range) ? range : "";
    this.#range.value = this.#asked;
    this.#range.hidden = Boolean(query.since);
    this.#range.addEventListener("change", () => amend({ range: this.#range.value }));
    this.#plot.addEventListener("keydown", (event) => this.#onKey(event));
    const legend = Object.entries(LEGEND).map(([kind, text]) => el("span", { class: `key ${kind}` }, text));
    this.element = el(
      "section",
      { class: "card chart" },
      el(
        "div",
        { class: "bar" },
        el("h2", {}, "Activity"),
        this.#summary,
        el("span", { class: "spring" }),
        el("span", { class: "legend", "aria-hidden": "true" }, ...legend),
        this.#range,
      ),
      el(
        "div",
        { class: "frame" },
        this.#peak,
        this.#plot,
        el("div", { class: "ticks", "aria-hidden": "true" }, ...this.#ticks),
      ),
      el("p", { class: "coverage muted" }, this.#coverage, " ", this.#further),
    );
    health.addEventListener("change", this.#render, { signal });
  }

  /** Counts backwards from where a feed's watch begins, so that nothing counts twice. @param {HistoryPage} page @param {AbortSignal} signal */
  start({ latestCursor, queueInfo }, signal) {
    const [since, until] = [this.#query.since, this.#query.until].map((time) => Date.parse(String(time)));

    this.#range.value = this.#asked || rangeFor(queueInfo.oldestTime, until || now());
    const span = Math.max(1000, since ? (until || now() + MINUTE) - since : RANGES[this.#range.value]);
    const tally = new Tally(this.#query, latestCursor, { span, end: until || undefined });
    this.#tally = tally;
    this.#countBack = () => {
      this.#problem = "";
      tally.countBack(signal, this.#render).catch((error) => {
        if (!signal.aborted) this.#problem = sentence(asApiError(error).message);
      });
    };
    this.#countBack();
  }

  /** @param {Change[]} changes */
  add(changes) {
    this.#tally?.add(changes);
    this.#render();
  }

  #draw() {
    const tally = this.#tally;
    if (!tally || (tally.busy && tally.countedFrom === Infinity)) return;
    const fitting = rangeFor(health.cluster?.queueInfo.oldestTime, now());
    if (!this.#asked && !this.#query.since && !this.#query.until && RANGES[fitting] > RANGES[this.#range.value]) {
      this.#range.value = fitting;
      tally.widen(RANGES[fitting]);
    }
    const { step } = tally;
    const bars = tally.bars().map((bar) => ({ ...bar, total: bar.add + bar.update + bar.remove }));
    const [from, to] = [bars[0].start, bars[bars.length - 1].start + step];
    const known = knownPeriod(tally);
    const peak = Math.max(1, ...bars.map((bar) => bar.total));
    while (this.#plot.children.length > bars.length) this.#plot.firstElementChild?.remove();
    while (this.#plot.children.length < bars.length) this.#plot.prepend(this.#newBar());
    this.#plot.querySelectorAll("button").forEach((column, i) => {
      const bar = bars[i];
      const end = bar.start + step;
      const unknown =
        !bar.gaps && (bar.start < tally.countedFrom || end <= known.from || bar.start > Math.min(known.to, now()));
      const amount = unknown
        ? bar.total
          ? `at least ${count(bar.total, "change")}`
          : "no data"
        : count(bar.total, "change");
      column.className = bar.gaps ? "gap" : unknown ? "unknown" : "";
      column.value = String(bar.start);
      column.title = `${period(bar.start, end)}: ${amount}${bar.gaps ? ", and a gap" : ""}`;
      column.querySelectorAll("span").forEach((part, k) => {
        const n = bar[KINDS[k]];
        part.style.height = n ? `max(2px, ${(100 * n) / peak}%)` : "0";
      });
    });
    this.#ticks.forEach((tick, i) => {
      const time = from + ((to - from) * i) / (TICKS - 1);
      setText(tick, step < MINUTE ? clock(time) : step < 30 * MINUTE ? minute(time) : `${day(time)} ${minute(time)}`);
    });
    const total = bars.reduce((sum, bar) => sum + bar.total, 0);
    setText(this.#peak, total ? number(peak) : "");
    setText(this.#summary, `${tally.cursor ? "At least " : ""}${count(total, "change")}, in bars of ${duration(step)}`);
    setText(this.#coverage, this.#describe(tally, from, to));
    this.#further.hidden = !tally.cursor || tally.busy;
  }

  /** @param {Tally} tally @param {number} from @param {number} to */
  #describe(tally, from, to) {
    if (tally.busy) return "Counting…";
    if (this.#problem) return `The count is not whole. ${this.#problem}`;
    if (tally.cursor) return `Counted back only to ${moment(tally.countedFrom)}.`;
    const known = knownPeriod(tally);
    const notes = [
      `Covers ${period(Math.min(Math.max(from, known.from), to), Math.min(to, now(), Math.max(from, known.to)))}.`,
    ];
    if (known.from > from) notes.push("The gateway holds nothing older.");
    if (known.to < to) notes.push(`Nothing has been heard from CUCM since ${moment(known.to)}.`);
    return notes.join(" ");
  }

  #newBar() {
    const column = button(
      "",
      () => {
        const start = Number(column.value);
        amend({
          since: new Date(start).toISOString(),
          until: new Date(start + (this.#tally?.step ?? 0)).toISOString(),
        });
      },
      { tabindex: this.#plot.children.length ? "-1" : "0" },
    );
    column.append(...KINDS.map((kind) => el("span", { class: kind })));
    return column;
  }

  /** The bars are one stop for Tab, and arrows move within them. @param {KeyboardEvent} event */
  #onKey(event) {
    const bars = [...this.#plot.querySelectorAll("button")];
    const at = bars.indexOf(/** @type {HTMLButtonElement} */ (event.target));
    const next = bars[{ ArrowLeft: at - 1, ArrowRight: at + 1, Home: 0, End: bars.length - 1 }[event.key] ?? -1];
    if (!next) return;
    event.preventDefault();
    bars[at].tabIndex = -1;
    next.tabIndex = 0;
    next.focus();
  }
}

/** The shortest range, up to a day, that holds the whole log. @param {string | undefined} oldestTime @param {number} end */
function rangeFor(oldestTime, end) {
  const age = end - Date.parse(oldestTime ?? "") || 0;
  // The margin lets the chart widen before its oldest bar slides out.
  return ["1m", "5m", "15m", "1h", "6h"].find((key) => age <= 0.9 * RANGES[key]) ?? "24h";
}

/** The time in which an empty bar means that nothing changed. @param {Tally} tally */
function knownPeriod(tally) {
  const info = health.cluster?.queueInfo;
  const from = Math.max(tally.countedFrom, Date.parse(info?.oldestTime ?? "") || now());
  const cutOff = health.error || !info?.connected;
  return { from, to: cutOff ? Date.parse(info?.syncedTime ?? "") || from : Infinity };
}
