// Finds objects. The API matches only whole names, so parts are matched here, in pages of the copies.

import { asApiError, getObject, listHistory, listObjects } from "./api.js";
import { sentence, TELLING_FIELDS } from "./format.js";
import { asUuid } from "./route.js";

/** @import { Cluster, CucmObject } from "./api.js" */
/** @typedef {{type: string, uuid: string, name: string, detail: string, exact: boolean}} Hit */

export const MAX_HITS = 200;
// Objects of each type in one round.
const BUDGET = 3000;
const SEARCHED = [...TELLING_FIELDS, "firstName", "lastName", "mailid", "telephoneNumber"];

export class Search {
  /** By uuid. @type {Map<string, Hit>} */
  hits = new Map();
  /** @type {Set<string>} */
  problems = new Set();
  scanned = 0;
  /** The next page token of each type that is not yet looked through. @type {Map<string, string>} */
  remaining;
  #cluster;
  #text;
  #signal;
  #progress;

  /** @param {Cluster} cluster @param {string} text @param {AbortSignal} signal @param {() => void} progress */
  constructor(cluster, text, signal, progress) {
    this.#cluster = cluster;
    this.#text = text;
    this.#signal = signal;
    this.#progress = progress;
    this.uuid = asUuid(text);
    this.remaining = new Map(this.uuid ? [] : cluster.tracking.filter((t) => t.loaded).map((t) => [t.type, ""]));
  }

  async run() {
    const { tracking, name } = this.#cluster;
    if (this.uuid || tracking.length) await this.#attempt(() => this.#searchHistory());
    // A get that misses the copy goes on to CUCM, so ask only where one round would not settle it.
    for (const { type, loaded, objectCount } of tracking) {
      if (this.uuid ? this.hits.size : loaded && objectCount <= BUDGET) continue;
      await this.#attempt(async () => {
        const object = await getObject(name, type, this.uuid || this.#text, this.#signal);
        if (object) this.#keep(object, true);
      });
    }
    await this.scan();
  }

  /** Looks through one more round of objects. */
  async scan() {
    const words = this.#text.toLowerCase().split(/\s+/);
    const scanType = async (/** @type {string} */ type) => {
      for (let read = 0; this.remaining.has(type) && read < BUDGET && this.hits.size < MAX_HITS; ) {
        const query = { cluster: this.#cluster.name, page_size: 1000, page_token: this.remaining.get(type) };
        const { objects, nextPageToken } = await listObjects(type, query, this.#signal);
        for (const object of objects) {
          const text = [object.name, ...texts(object, SEARCHED)].join("\n").toLowerCase();
          if (words.every((word) => text.includes(word))) this.#keep(object, this.#isNamed(object.name));
        }
        read += objects.length;
        this.scanned += objects.length;
        if (nextPageToken) this.remaining.set(type, nextPageToken);
        else this.remaining.delete(type);
        this.#progress();
      }
    };
    await Promise.all([...this.remaining.keys()].map((type) => this.#attempt(() => scanType(type))));
  }

  /** The log alone knows former names, and objects that are gone. */
  async #searchHistory() {
    const by = this.uuid ? { uuids: this.uuid } : { names: this.#text };
    const query = { cluster: this.#cluster.name, view: "resolved", page_size: 1000, ...by };
    for (const { type, uuid, name = "", action, gap } of (await listHistory(query, this.#signal)).changes) {
      if (gap || this.hits.has(uuid)) continue;
      const notes = [
        action === "ACTION_REMOVE" && "Removed",
        !this.uuid && !this.#isNamed(name) && `Formerly ${this.#text}`,
      ];
      this.hits.set(uuid, { type, uuid, name, detail: notes.filter(Boolean).join(" · "), exact: true });
    }
  }

  /** @param {string} name */
  #isNamed(name) {
    return name.toLowerCase() === this.#text.toLowerCase();
  }

  /** @param {CucmObject} object @param {boolean} exact */
  #keep(object, exact) {
    const { type, uuid, name } = object;
    const known = this.hits.get(uuid);
    const detail = known?.detail || [...new Set(texts(object, TELLING_FIELDS))].join(" · ");
    this.hits.set(uuid, { type, uuid, name, detail, exact: exact || known?.exact === true });
  }

  /** One source that fails does not hide what the others find. @param {() => Promise<void>} step */
  async #attempt(step) {
    await step().catch((error) => this.problems.add(sentence(asApiError(error).message)));
    this.#progress();
  }
}

/** @param {CucmObject} object @param {string[]} names */
const texts = (object, names) =>
  names.map((name) => object.fields?.[name]).filter((value) => typeof value === "string");
