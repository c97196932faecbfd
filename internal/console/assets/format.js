// Times, numbers and changes in words.

import { now } from "./api.js";

/** @import { Change, Tag } from "./api.js" */

const days = new Intl.DateTimeFormat(undefined, { day: "numeric", month: "short" });
const clocks = new Intl.DateTimeFormat(undefined, { timeStyle: "medium", hourCycle: "h23" });
const minutes = new Intl.DateTimeFormat(undefined, { timeStyle: "short", hourCycle: "h23" });
const numbers = new Intl.NumberFormat();
const lists = new Intl.ListFormat("en-GB");

/** @typedef {string | number} Time */

/** @param {Time} time */
export const day = (time) => days.format(new Date(time));
/** @param {Time} time */
export const clock = (time) => clocks.format(new Date(time));
/** @param {Time} time */
export const minute = (time) => minutes.format(new Date(time));
/** @param {Time} time */
export const moment = (time) => `${day(time)} ${clock(time)}`;
/** @param {Time} from @param {Time} to */
export const period = (from, to) => `${moment(from)} to ${day(from) === day(to) ? clock(to) : moment(to)}`;
/** @param {number} n */
export const number = (n) => numbers.format(n);
/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

/** Joins words as in "Phone, Line and User". @param {string[]} words */
export const list = (words) => lists.format(words);

/** The names in a text that has commas or spaces between them. @param {string} text */
export const splitList = (text) => text.split(/[\s,]+/).filter(Boolean);

/** @param {number} ms */
export function duration(ms) {
  const seconds = Math.max(0, Math.round(ms / 1000));
  if (seconds < 60) return `${seconds} s`;
  if (seconds < 3600) return `${Math.floor(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.floor(seconds / 3600)} h`;
  return `${Math.floor(seconds / 86_400)} days`;
}

/** A time that is yet to pass, to the nearest unit. Rounding down would promise too much. @param {number} ms */
export function estimate(ms) {
  const seconds = Math.max(1, Math.round(ms / 1000));
  if (seconds < 120) return `${seconds} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  if (seconds < 172_800) return `${Math.round(seconds / 3600)} h`;
  return `${Math.round(seconds / 86_400)} days`;
}

/** @param {string} time */
export const ago = (time) => `${duration(now() - Date.parse(time))} ago`;

/** Makes one of the gateway's messages a sentence. @param {string} message */
export const sentence = (message) => message.charAt(0).toUpperCase() + message.slice(1).replace(/\.?$/, ".");

/** The API's short name for an action, such as "add". @param {{action: string}} change */
export const actionOf = (change) => change.action.replace("ACTION_", "").toLowerCase();

/** By the short name of their action, the gravest first. @type {Record<string, string>} */
export const VERBS = { remove: "Removed", add: "Added", update: "Updated" };

/** @param {Change} change */
export function gapCause(change) {
  if (change.gap?.reason === "GAP_REASON_RESTART") return "CUCM's AXL service restarted";
  return change.gap?.reason === "GAP_REASON_OVERFLOW" ? "CUCM's change queue overflowed" : "CUCM lost its changes";
}

/** Ids and stamps, which mean nothing to a person. @param {string} path */
export const isNoise = (path) => /(^|\/)(versionStamp|uuid|ctiid)$|Uuid$/.test(path);

/** @param {Change} change @param {boolean} noise @returns {Tag[]} */
export const shownTags = (change, noise) => change.changedTags.filter((tag) => noise || !isNoise(tag.name));

/** The outermost fields that some tags are in, each once. @param {Tag[]} tags */
export const topFields = (tags) => [...new Set(tags.map((tag) => tag.name.split(/[/[]/, 1)[0]))];

/** The fields that best say what an object is, best first. */
export const TELLING_FIELDS = ["description", "displayName", "alertingName", "model", "department", "ownerUserName"];
