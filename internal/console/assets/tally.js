// Counts of CUCM's changes over time. The API has no totals, so they are counted here.

import { listHistory, now } from "./api.js";

/** @import { Change, Query } from "./api.js" */
/** @typedef {{add: number, update: number, remove: number, gaps: number}} Counts */

// Each is a round length of time for one bar.
const STEPS = [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 10_800, 21_600, 43_200, 86_400].map(
  (s) => s * 1000,
);
const DAY = 86_400_000;
const MAX_BARS = 100;
const BUDGET = 25_000;

/** @param {number} span */
const stepFor = (span) => STEPS.find((step) => span / step <= MAX_BARS) ?? Math.ceil(span / MAX_BARS / DAY) * DAY;

export class Tally {
  /** The counts are whole from this time on. */
  countedFrom = Infinity;
  /** Where counting goes on, or "" once the period is counted. */
  cursor;
  busy = false;
  /** @type {Map<number, Counts>} */
  #bars = new Map();
  // Bars of an hour or more begin by the local clock.
  #offset = new Date().getTimezoneOffset() * 60_000;
  #query;
  #period;

  /**
   * @param {Query} query @param {string} cursor where the watch begins
   * @param {{span: number, end?: number}} period with no end, it follows the clock
   */
  constructor(query, cursor, period) {
    this.#query = query;
    this.#period = period;
    this.cursor = cursor;
    this.step = stepFor(period.span);
  }

  /** Keeps the counts, so each new bar must be a whole number of old ones. @param {number} span */
  widen(span) {
    const old = this.#bars;
    this.#bars = new Map();
    this.#period = { span };
    this.step = stepFor(span);
    for (const [start, counts] of old) {
      const merged = this.#counts(this.#barAt(start));
      for (const kind of /** @type {const} */ (["add", "update", "remove", "gaps"])) merged[kind] += counts[kind];
    }
  }

  /** @param {number} time */
  #barAt(time) {
    return Math.floor((time - this.#offset) / this.step) * this.step + this.#offset;
  }

  /** When the first and the last bar begin. */
  get #edges() {
    const { span, end } = this.#period;
    if (end !== undefined) return [this.#barAt(end - span), this.#barAt(end - 1)];
    const last = this.#barAt(now());
    return [last - (Math.ceil(span / this.step) - 1) * this.step, last];
  }

  /** The period's bars, oldest first. Those that have slid out of it are forgotten. */
  bars() {
    const [first, last] = this.#edges;
    for (const start of this.#bars.keys()) {
      if (start < first) this.#bars.delete(start);
    }
    const bars = [];
    for (let start = first; start <= last; start += this.step) bars.push({ start, ...this.#counts(start) });
    return bars;
  }

  /** @param {number} start */
  #counts(start) {
    const counts = this.#bars.get(start) ?? { add: 0, update: 0, remove: 0, gaps: 0 };
    this.#bars.set(start, counts);
    return counts;
  }

  /** @param {Change[]} changes */
  add(changes) {
    const [first] = this.#edges;
    for (const { observedTime, action, derived, gap } of changes) {
      const end = this.#barAt(Date.parse(observedTime));
      if (gap) {
        const begin = Math.max(first, this.#barAt(Date.parse(gap.startTime ?? observedTime)));
        for (let start = begin, n = 0; start <= end && n <= 2 * MAX_BARS; start += this.step, n++)
          this.#counts(start).gaps++;
      } else if (!derived) {
        this.#counts(end)[action === "ACTION_ADD" ? "add" : action === "ACTION_REMOVE" ? "remove" : "update"]++;
      }
    }
  }

  /** Counts backwards, to the period's start or the end of one budget. @param {AbortSignal} signal @param {() => void} progress */
  async countBack(signal, progress) {
    if (this.busy) return;
    this.busy = true;
    try {
      const since = this.#query.since || new Date(this.#edges[0]).toISOString();
      for (let read = 0; this.cursor && read < BUDGET; ) {
        const page = await listHistory({ ...this.#query, since, cursor: this.cursor, page_size: 2500 }, signal);
        this.add(page.changes);
        read += page.changes.length;
        this.cursor = page.hasMore ? page.nextCursor : "";
        const oldest = page.changes.at(-1);
        if (!page.hasMore) this.countedFrom = -Infinity;
        else if (oldest) this.countedFrom = Date.parse(oldest.observedTime) + 1;
        progress();
      }
    } finally {
      this.busy = false;
      progress();
    }
  }
}
