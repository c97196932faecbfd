// A bounded window on a cluster's log: history, then a watch from where the history ended.

import { asApiError, Code, listHistory, now, watchChanges } from "./api.js";
import { moment, shownTags } from "./format.js";
import { health } from "./health.js";
import { backoff, sleep, whileVisible } from "./timing.js";

/** @import { ApiError, Change, HistoryPage, Query, QueueInfo } from "./api.js" */

const PAGE = 100;
const MAX_ENTRIES = 1000;

/** Sends "change" whenever a field may have changed. */
export class Feed extends EventTarget {
  /** Newest first. @type {Change[]} */
  entries = [];
  /** @type {"loading" | "live" | "reconnecting" | "ended" | "failed"} */
  state = "loading";
  /** @type {ApiError | undefined} */
  error;
  /** What this page can no longer read, in words. */
  missed = "";
  /** How many entries came since the last release. */
  waiting = 0;
  /** Those of them that are changes reported by CUCM. */
  waitingChanges = 0;
  /** Paging back has pushed the newest entries out of the window. */
  detached = false;
  /** The cursor of the next older page, or "" at the start of the log. */
  older = "";
  loadingOlder = false;
  /** Gets the first page, each time that the window starts over. @type {(page: HistoryPage, signal: AbortSignal) => void} */
  onStart = () => {};
  /** Gets every new entry, held or not. @type {(changes: Change[]) => void} */
  onChanges = () => {};

  /** The newest of the waiting entries, oldest first. @type {Change[]} */
  #held = [];
  #limit = PAGE;
  #cursor = "";
  #failures = 0;
  /** Up to when the watch is known to have had everything. */
  #heard = 0;
  /** @type {{reason?: string, since: number} | undefined} */
  #loss;
  #run = new AbortController();
  #query;
  #signal;

  /** @param {Query} query @param {boolean} noise @param {AbortSignal} signal */
  constructor(query, noise, signal) {
    super();
    this.noise = noise;
    this.#query = { ...query, view: "resolved", allow_gaps: true };
    this.#signal = signal;
  }

  /** Starts, or starts over, at the newest entries. */
  async start() {
    this.#run.abort();
    this.#run = new AbortController();
    const signal = AbortSignal.any([this.#signal, this.#run.signal]);
    this.#cursor = "";
    while (!signal.aborted) {
      try {
        if (!this.#cursor) await this.#loadNewest(signal);
        if (await whileVisible(signal, (visible) => this.#watch(visible))) return this.#enter("ended");
      } catch (error) {
        if (signal.aborted) return;
        this.#recover(asApiError(error));
        if (this.state === "failed") return;
        await sleep(backoff(this.#failures++), signal);
      }
    }
  }

  /** Moves the waiting entries into the window. */
  release() {
    if (!this.waiting || this.detached || this.loadingOlder) return;
    const entries = [...this.#held.reverse(), ...this.entries];
    if (entries.length > this.#limit) this.older = entries[this.#limit - 1].cursor;
    this.entries = entries.slice(0, this.#limit);
    this.#held = [];
    this.waiting = 0;
    this.waitingChanges = 0;
  }

  async loadOlder() {
    if (!this.older || this.loadingOlder) return;
    const signal = AbortSignal.any([this.#signal, this.#run.signal]);
    const before = this.entries;
    this.loadingOlder = true;
    this.#enter(this.state);
    try {
      const { entries, older } = await this.#read(this.older, signal);
      if (this.entries !== before) return;
      this.detached ||= before.length + entries.length > MAX_ENTRIES;
      this.entries = [...before, ...entries].slice(-MAX_ENTRIES);
      this.older = older;
      this.#limit = Math.max(PAGE, this.entries.length);
    } catch (error) {
      if (!signal.aborted) this.error = asApiError(error);
    } finally {
      this.loadingOlder = false;
      this.dispatchEvent(new Event("change"));
    }
  }

  /** A fetch that found only a new stamp is not worth a row. @param {Change} change */
  #shows(change) {
    return !change.derived || change.action !== "ACTION_UPDATE" || shownTags(change, this.noise).length > 0;
  }

  /** Reads backwards until there is something to show: a page may be empty. @param {string} cursor @param {AbortSignal} signal */
  async #read(cursor, signal) {
    const first = await listHistory({ ...this.#query, cursor, page_size: PAGE }, signal);
    let page = first;
    const entries = page.changes.filter((change) => this.#shows(change));
    while (page.hasMore && entries.length < PAGE / 2) {
      page = await listHistory({ ...this.#query, cursor: page.nextCursor, page_size: PAGE }, signal);
      entries.push(...page.changes.filter((change) => this.#shows(change)));
    }
    return { first, entries, older: page.hasMore ? page.nextCursor : "" };
  }

  /** @param {AbortSignal} signal */
  async #loadNewest(signal) {
    const { first, entries, older } = await this.#read("", signal);
    this.entries = entries;
    this.older = older;
    this.waiting = 0;
    this.waitingChanges = 0;
    this.detached = false;
    this.#held = [];
    this.#limit = Math.max(PAGE, entries.length);
    this.#cursor = first.latestCursor;
    this.#heard = now();
    if (this.#loss) this.missed = describeLoss(this.#loss, first.queueInfo);
    this.#loss = undefined;
    this.onStart(first, signal);
    this.#enter("live");
  }

  /** @param {AbortSignal} signal @returns {Promise<true>} once the watch has reached its `until` */
  async #watch(signal) {
    /** @type {Query} */
    const query = { ...this.#query, cursor: this.#cursor };
    /** @type {QueueInfo | undefined} */
    let told = health.cluster?.queueInfo;
    for await (const { changes, nextCursor, queueInfo } of watchChanges(query, signal)) {
      signal.throwIfAborted();
      const entries = changes.filter((change) => this.#shows(change));
      this.#held = [...this.#held, ...entries].slice(-MAX_ENTRIES - 1);
      this.waiting += entries.length;
      this.waitingChanges += entries.filter((entry) => entry.changeId).length;
      this.#cursor = nextCursor;
      this.#heard = changes.length ? Date.parse(changes[changes.length - 1].observedTime) : now();
      // The banner must not say that CUCM is down while its changes arrive.
      if (this.#failures || queueInfo.connected !== told?.connected || queueInfo.healing !== told?.healing)
        health.check();
      told = queueInfo;
      this.#failures = 0;
      this.onChanges(changes);
      this.#enter("live");
    }
    if (!query.until) throw new Error("a proxy ended the watch");
    return true;
  }

  /** @param {ApiError} error */
  #recover(error) {
    if (error.code === Code.missed) {
      // Its resume cursor is the oldest entry, which may be millions before those that the window would keep.
      this.#loss = { reason: error.reason, since: this.#heard };
      this.#cursor = "";
    } else if (!this.#failures) {
      health.check();
    }
    this.#enter(error.passing || error.code === Code.missed ? "reconnecting" : "failed", error);
  }

  /** @param {Feed["state"]} state @param {ApiError} [error] */
  #enter(state, error) {
    this.state = state;
    this.error = error;
    this.dispatchEvent(new Event("change"));
  }
}

/** @param {{reason?: string, since: number}} loss @param {QueueInfo} info */
function describeLoss({ reason, since }, { oldestTime }) {
  if (reason === "CURSOR_EXPIRED") {
    const end = oldestTime ? ` to ${moment(oldestTime)}` : "";
    return `This page missed the changes from ${moment(since)}${end}: retention dropped them before it could read them.`;
  }
  return (
    `The gateway's store was replaced or restored, so this page may have missed changes after ${moment(since)}. ` +
    "It now shows what the new store holds."
  );
}
