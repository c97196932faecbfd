// Who takes the cluster's changes, and how far behind each is.

import { asApiError, listConsumers, now } from "./api.js";
import { el, patch, setText, table } from "./dom.js";
import { ago, clock, count, list, number, sentence } from "./format.js";
import { health } from "./health.js";
import { sleep, whileVisible } from "./timing.js";

/** @import { Consumer } from "./api.js" */
/** @import { Page } from "./main.js" */

const INTERVAL = 3000;
const SMALL_LAG = 10;
const JUST_NOW = 10_000;
const HEADINGS = ["Name", "Kind", "State", "Changes behind", "Last seen"];

/** @returns {Page} */
export function consumersPage() {
  const summary = el("p", { class: "muted" });
  const problem = el("p", { class: "notice bad", role: "alert" });
  const card = el("section", { class: "card" });

  /** @param {string} cluster @param {AbortSignal} signal */
  async function follow(cluster, signal) {
    while (!signal.aborted) {
      try {
        const reply = await whileVisible(signal, (visible) => listConsumers(cluster, visible));
        if (!reply) continue;
        draw(reply.consumers);
      } catch (error) {
        setText(problem, `The list cannot be renewed. ${sentence(asApiError(error).message)}`);
        card.classList.add("outdated");
      }
      await sleep(INTERVAL, signal);
    }
  }

  /** @param {Consumer[]} consumers */
  function draw(consumers) {
    setText(summary, summarize(consumers));
    setText(problem, "");
    card.classList.remove("outdated");
    card.hidden = false;
    const failingFirst = consumers.toSorted((a, b) => Number(b.failing) - Number(a.failing));
    const rows = el("tbody", {}, ...failingFirst.flatMap(consumerRows));
    patch(card, consumers.length ? table(HEADINGS, rows, "consumers stacked") : howToBecomeOne());
  }

  return {
    element: el(
      "div",
      { class: "stack narrow" },
      el("div", { class: "heading" }, el("h1", {}, "Consumers"), summary),
      problem,
      card,
    ),
    show({ cluster }, signal) {
      document.title = `Consumers · ${cluster} · cnfgw`;
      setText(summary, "Loading…");
      card.hidden = true;
      follow(cluster, signal);
    },
  };
}

/** @param {Consumer[]} consumers */
function summarize(consumers) {
  const failing = consumers.filter((consumer) => consumer.failing).length;
  const failures = failing ? `, ${number(failing)} failing` : "";
  const allowed = health.cluster?.allowedTypes ?? [];
  const limit = allowed.length ? ` Your credential shows only those that take nothing but ${list(allowed)}.` : "";
  return `${count(consumers.length, "consumer")}${failures}, as of ${clock(now())}.${limit}`;
}

const howToBecomeOne = () =>
  el(
    "p",
    { class: "bar muted" },
    "Destinations in the config file, SOAP accounts that call listChange, and clients that give consumer=NAME appear here.",
  );

/** @param {Consumer} consumer */
function stateOf(consumer) {
  if (consumer.failing) return { tone: "bad", text: "Failing" };
  if (consumer.snapshotDue) return { tone: "warn", text: "Snapshot due" };
  if (!Number(consumer.lagChanges)) return { tone: "good", text: "Caught up" };
  if (isKeepingUp(consumer)) return { tone: "good", text: "Keeping up" };
  return { tone: "warn", text: "Behind" };
}

/**
 * Whether this is a destination that has just delivered, and has little left. Its position is stored once a second,
 * so a busy one seldom shows a lag of 0. `cnfgw consumers` has the same rule.
 * @param {Consumer} consumer
 */
function isKeepingUp({ kind, lagChanges, lastSeenTime }) {
  const isDestination = kind !== "client" && kind !== "soap";
  return isDestination && Number(lagChanges) <= SMALL_LAG && now() - Date.parse(lastSeenTime ?? "") < JUST_NOW;
}

/** A consumer always has two rows, so that another's trouble does not move a selection. @param {Consumer} consumer */
function consumerRows(consumer) {
  const { name, kind, caller, lagChanges, lagEstimated, lastSeenTime } = consumer;
  const { tone, text } = stateOf(consumer);
  const lag = number(Number(lagChanges));
  const row = el(
    "tr",
    {},
    el("th", { scope: "row" }, name, caller && el("small", {}, caller)),
    el("td", { class: "kind" }, kind),
    el("td", {}, el("span", { class: `state ${tone}` }, text)),
    el("td", { "data-label": HEADINGS[3] }, lagEstimated ? `up to ${lag}` : lag),
    el("td", { "data-label": HEADINGS[4], title: lastSeenTime }, lastSeenTime ? ago(lastSeenTime) : "Never"),
  );
  return [row, troubleRow(consumer)];
}

/** @param {Consumer} consumer */
function troubleRow({ failing, lastError, lastErrorTime, skippedCount }) {
  const skipped = Number(skippedCount);
  const when = lastErrorTime ? ` ${ago(lastErrorTime)}` : "";
  const cell = el(
    "td",
    { colspan: String(HEADINGS.length) },
    skipped > 0 && `Skipped ${count(skipped, "refused message")}. `,
    el("span", { class: "muted" }, `${failing ? "Began to fail" : "Last error"}${when}: `),
    el("span", { class: failing && "trouble" }, lastError ?? "your credential may not see why"),
  );
  return el("tr", { class: "why", hidden: !failing && !lastError && !skipped }, cell);
}
