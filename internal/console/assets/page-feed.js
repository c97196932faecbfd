// The first page: filters, the chart and the live feed.

import { Chart } from "./chart.js";
import { el, fill } from "./dom.js";
import { FeedView } from "./feed-view.js";
import { filterForm } from "./filters.js";

/** @import { Page } from "./main.js" */

/** @returns {Page} */
export function feedPage() {
  const filters = filterForm();
  const results = el("div", { class: "stack" });
  return {
    element: el("div", { class: "stack" }, el("h1", { class: "unseen" }, "Changes"), filters.element, results),
    show(route, signal) {
      document.title = `Changes · ${route.cluster} · cnfgw`;
      filters.show(route);
      const { cluster, types, actions, tags, since, until } = route;
      const query = { cluster, types, actions, tags, since, until };
      const chart = new Chart(query, route.range, signal);
      const view = new FeedView("Changes", query, Boolean(route.noise), signal);
      view.feed.onStart = (page, run) => chart.start(page, run);
      view.feed.onChanges = (changes) => chart.add(changes);
      view.feed.addEventListener("change", () => {
        chart.element.hidden = view.feed.state === "failed";
      });
      view.feed.start();
      fill(results, chart.element, view.element);
    },
  };
}
