// An object's fields as a table that can be narrowed.

import { el, fill, table } from "./dom.js";
import { isNoise, TELLING_FIELDS } from "./format.js";

/**
 * Yields each text with its path, spelt as in a derived entry's tags.
 * @param {unknown} value @param {string} path @returns {Generator<[string, string]>}
 */
function* flatten(value, path) {
  if (Array.isArray(value)) {
    for (const [i, item] of value.entries()) {
      yield* flatten(item, typeof item === "object" ? `${path}[${item?.index ?? i + 1}]` : path);
    }
  } else if (typeof value === "object") {
    for (const [name, inner] of Object.entries(value ?? {})) yield* flatten(inner, path ? `${path}/${name}` : name);
  } else {
    yield [path, String(value)];
  }
}

const FIRST = [
  ...TELLING_FIELDS,
  "devicePoolName",
  "callingSearchSpaceName",
  "routePartitionName",
  "telephoneNumber",
  "mailid",
];

/** @param {string} path */
function rank(path) {
  if (FIRST.includes(path)) return FIRST.indexOf(path);
  return /\/dirn\/pattern$|^associatedDevices\//.test(path) ? FIRST.length : FIRST.length + 1;
}

export function fieldsCard() {
  /** @type {[string, string][]} */
  let fields = [];
  const body = el("tbody");
  const note = el("p", { class: "foot muted" });
  const find = el("input", {
    type: "search",
    placeholder: "Find a field or value",
    "aria-label": "Find a field or value",
  });
  const draw = () => {
    const text = find.value.trim().toLowerCase();
    const found = fields.filter((field) => field.join(" ").toLowerCase().includes(text));
    fill(body, ...found.map(([path, value]) => el("tr", {}, el("th", { scope: "row" }, path), el("td", {}, value))));
    if (fields.length && !found.length)
      fill(body, el("tr", {}, el("td", { colspan: "2", class: "muted" }, "No field matches.")));
  };
  find.addEventListener("input", draw);
  return {
    element: el(
      "section",
      { class: "card" },
      el("div", { class: "bar" }, el("h2", {}, "Fields"), el("span", { class: "spring" }), find),
      table(["Field", "Value"], body, "values"),
      note,
    ),
    /** @param {Record<string, unknown> | undefined} object @param {boolean} noise @param {string} remark */
    show(object, noise, remark) {
      fields = [...flatten(object ?? {}, "")]
        .filter(([path]) => noise || !isNoise(path))
        .sort(([a], [b]) => rank(a) - rank(b));
      note.textContent = remark;
      draw();
    },
  };
}
