// What a feed says of itself. It says "No changes match" only of a period that it knows in full.

import { now } from "./api.js";
import { coverage } from "./coverage.js";
import { count, estimate, moment, sentence, splitList } from "./format.js";
import { health } from "./health.js";
import { JOB_SIZE } from "./rows.js";

/** @import { Feed } from "./feed.js" */

/** @param {Feed} feed @param {boolean} paused @returns {[tone: string, text: string]} */
export function status({ state, waiting, detached, loadingOlder }, paused) {
  if (state === "loading") return ["", "Loading"];
  if (state === "failed") return ["bad", "Stopped"];
  if (state === "reconnecting") return ["bad", "Reconnecting"];
  if (state === "unsettled") return ["warn", "Waiting for CUCM"];
  if (state === "ended") return ["", "Past period"];
  if (paused) return ["warn", "Paused"];
  if ((waiting && !loadingOlder) || detached) return ["warn", "Held while you read"];
  if (health.error || health.isLate) return ["warn", "Waiting for the gateway"];
  return health.isCurrent() ? ["good", "Live"] : ["warn", "Waiting for CUCM"];
}

/** The words below the last row. @param {Feed} feed */
export function ending(feed) {
  const { state, shown, query } = feed;
  if (feed.loadingOlder) return "Reading older changes…";
  if (shown.older) return `${count(shown.rows.length, "row")} shown`;
  if (state === "loading" || state === "failed") return "";
  const isEmpty = shown.rows.length === 0;
  if (isEmpty && (feed.waiting || state === "reconnecting")) return "";

  // That CUCM is silent now says nothing against a period that it has answered for.
  const isLimited = Boolean(health.cluster?.allowedTypes?.length) && !query.types;
  const reach = state !== "ended" || isLimited ? coverage({ types: String(query.types ?? "") }) : "";
  const doubts = [beforeLog(feed), (isEmpty || isLimited) && reach, isEmpty && unfetched(feed, 1)]
    .filter(Boolean)
    .join(" ");
  if (!isEmpty) return `The gateway holds nothing older that matches. ${doubts}`;
  if (state === "unsettled") return `This period is not known in full yet. ${doubts}`;
  if (doubts) return `Nothing to show, but there may have been changes. ${doubts}`;
  if (state === "live") return "No changes match yet. New ones appear here.";
  const later = copies(feed).length ? " A change that had to be fetched is listed when its fetch came." : "";
  return `No changes match in this period.${later}`;
}

/**
 * The API's warnings. Without a filter on fields, the only one is that a type is not tracked, which each row shows.
 * @param {Feed} feed
 */
export function warnings(feed) {
  if (!feed.fields) return "";
  // Each begins with the name of a parameter, which the form has another word for.
  return feed.warnings.map((warning) => sentence(warning.replace(/^\w+: /, ""))).join(" ");
}

/** Says so if the period reaches back beyond the log. @param {Feed} feed */
function beforeLog({ query, info }) {
  if (!query.since && !query.until) return "";
  const why = "Retention has dropped any earlier changes, or the gateway never saw them.";
  if (!info?.oldestTime) return `The log is empty. ${why}`;
  const oldest = Date.parse(info.oldestTime);
  const reachesBack = query.since
    ? Date.parse(String(query.since)) < oldest
    : Date.parse(String(query.until)) <= oldest;
  return reachesBack ? `The log begins ${moment(oldest)}. ${why}` : "";
}

/** The loaded copies of the feed's types. @param {Feed} feed */
function copies({ query }) {
  const types = splitList(String(query.types ?? "").toLowerCase());
  const tracking = health.cluster?.tracking ?? [];
  return tracking.filter(({ type, loaded }) => loaded && (!types.length || types.includes(type.toLowerCase())));
}

/**
 * A change that needs a fetch is not listed until the fetch has come. Says so if enough objects wait.
 * @param {Feed} feed @param {number} least
 */
export function unfetched(feed, least = JOB_SIZE) {
  if (feed.query.uuids || feed.query.names) return "";
  const waiting = copies(feed).filter((copy) => copy.staleCount >= least);
  const sentences = waiting.map(({ type, staleCount, estimatedFinishTime }) => {
    const left = Date.parse(estimatedFinishTime ?? "") - now();
    const time = left > 0 && health.isCurrent() ? `, which takes about ${estimate(left)}` : "";
    return `The gateway has yet to fetch ${count(staleCount, `${type} object`)}${time}.`;
  });
  return waiting.length ? `${sentences.join(" ")} Their changes are listed as the fetches come.` : "";
}
