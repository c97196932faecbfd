// What a search found.

import { button, el, fill, labelled, onSubmit, setText, table } from "./dom.js";
import { count, number } from "./format.js";
import { health } from "./health.js";
import { go, href, objectHref } from "./route.js";
import { MAX_HITS, Search } from "./search.js";
import { batched } from "./timing.js";

/** @import { Cluster } from "./api.js" */
/** @import { Page } from "./main.js" */

/** @returns {Page} */
export function searchPage() {
  const element = el("div", { class: "stack narrow" });
  return {
    element,
    show({ q }, signal) {
      const { cluster } = health;
      if (!cluster) return;
      document.title = `${q} · Search · cnfgw`;
      const body = el("tbody");
      const results = table(["Type", "Name", "Details"], body, "hits");
      const status = el("p", { class: "muted", role: "status" });
      const problems = el("p", { class: "notice bad", role: "alert" });
      const further = button("Search further", () => run(() => search.scan()));
      /** @type {Map<string, HTMLElement>} */
      const rows = new Map();
      let busy = false;

      const draw = () => {
        const hits = [...search.hits.values()].sort(
          (a, b) => Number(b.exact) - Number(a.exact) || a.name.localeCompare(b.name),
        );
        const focused = [...rows].find(([, row]) => row.contains(document.activeElement))?.[0];
        rows.clear();
        for (const hit of hits.slice(0, MAX_HITS)) {
          const link = el("a", { href: objectHref(hit) }, hit.name || hit.uuid);
          rows.set(
            hit.uuid,
            el("tr", {}, el("td", { class: "muted" }, hit.type), el("td", {}, link), el("td", {}, hit.detail)),
          );
        }
        fill(body, ...rows.values());
        rows
          .get(focused ?? "")
          ?.querySelector("a")
          ?.focus();
        results.hidden = !hits.length;
        further.hidden = busy || !search.remaining.size || hits.length >= MAX_HITS;
        setText(status, busy ? "Searching…" : outcome(search, cluster));
        setText(problems, [...search.problems].join(" "));
      };
      const search = new Search(cluster, q, signal, batched(200, draw));
      /** @param {() => Promise<void>} work */
      const run = async (work) => {
        busy = true;
        draw();
        await work();
        busy = false;
        draw();
      };

      fill(
        element,
        el("div", { class: "heading" }, el("h1", {}, `Search for “${q}”`), status),
        el("section", { class: "card" }, problems, results),
        el("div", {}, further),
        askCucm(q),
      );
      run(() => search.run());
    },
  };
}

/** @param {Search} search @param {Cluster} cluster */
function outcome({ hits, scanned, uuid }, { tracking }) {
  let found = hits.size ? `Found ${count(hits.size, "object")}.` : "Nothing was found.";
  if (hits.size >= MAX_HITS) found = `The first ${MAX_HITS} objects are shown: add a word to narrow the search.`;
  if (uuid) return found;
  if (!tracking.length)
    return "The gateway tracks no types, so it knows no names. Start it with --track, or search by uuid.";
  const total = tracking.reduce((sum, type) => sum + type.objectCount, 0);
  const share = scanned < total ? `${number(scanned)} of ${number(total)}` : `all ${number(scanned)}`;
  return `${found} Looked through ${share} tracked objects (${tracking.map(({ type }) => type).join(", ")}), and former names.`;
}

/** @param {string} id */
function askCucm(id) {
  const type = el("input", {
    required: true,
    placeholder: "RoutePartition",
    autocapitalize: "off",
    spellcheck: "false",
  });
  const form = el(
    "form",
    { class: "ask" },
    labelled("Is it of a type that is not tracked?", type),
    el("button", {}, "Ask CUCM"),
  );
  return onSubmit(form, () => go(href({ page: "object", type: type.value, id })));
}
