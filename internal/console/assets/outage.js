// What is wrong with the gateway or with CUCM, in a few words and in a banner's.

import { now } from "./api.js";
import { estimate, moment, sentence } from "./format.js";
import { health } from "./health.js";

/** @import { Cluster, Tracking } from "./api.js" */

/** By the API's PollFailure. */
const FAILURES = new Map([
  ["POLL_FAILURE_UNREACHABLE", { brief: "CUCM unreachable", headline: "CUCM is unreachable." }],
  ["POLL_FAILURE_TIMED_OUT", { brief: "CUCM not answering", headline: "CUCM does not answer." }],
  ["POLL_FAILURE_LOGIN_REFUSED", { brief: "Login refused", headline: "CUCM refuses the gateway's login." }],
  ["POLL_FAILURE_ROLE_MISSING", { brief: "AXL role missing", headline: "The gateway's account lacks an AXL role." }],
  [
    "POLL_FAILURE_CERTIFICATE_UNTRUSTED",
    { brief: "Certificate not trusted", headline: "CUCM's certificate is not trusted." },
  ],
]);
const OTHER_FAILURE = { brief: "Polls failing", headline: "The gateway is not getting CUCM's changes." };

/** @param {Cluster} cluster */
const failureOf = ({ pollFailure }) => FAILURES.get(pollFailure ?? "") ?? OTHER_FAILURE;

/** Says when the last of some copies should be done, or "" if that is not known. @param {Tracking[]} copies */
export function timeLeft(copies) {
  const finishes = copies.flatMap((copy) => (copy.estimatedFinishTime ? Date.parse(copy.estimatedFinishTime) : []));
  if (!finishes.length) return "";
  return `, about ${estimate(Math.max(...finishes) - now())} left`;
}

/** @param {Cluster} cluster @returns {{tone: "good" | "warn" | "bad", text: string}} */
export function verdict(cluster) {
  const { queueInfo, lastError, pollOverdue, tracking } = cluster;
  if (health.error) return { tone: "bad", text: health.error.passing ? "Gateway unreachable" : "Access refused" };
  if (health.isLate) return { tone: "warn", text: "Waiting for the gateway" };
  if (lastError) return { tone: "bad", text: failureOf(cluster).brief };
  if (pollOverdue) return { tone: "warn", text: "Poll overdue" };
  if (!queueInfo.connected) return { tone: "warn", text: "Connecting to CUCM" };
  if (tracking.some((type) => !type.loaded)) return { tone: "warn", text: `Loading${timeLeft(tracking)}` };
  if (queueInfo.healing) return { tone: "warn", text: `Rechecking${timeLeft(tracking)}` };
  return { tone: "good", text: "Connected" };
}

/** @returns {{tone: "warn" | "bad", headline: string, detail: string} | undefined} */
export function outage() {
  const { error, cluster, heard } = health;
  if (health.needsSignIn) return undefined;
  const age = heard ? ` What is shown dates from ${moment(heard)}.` : "";
  if (error) {
    const headline = error.passing ? "The gateway is unreachable." : "The gateway refuses this page.";
    const detail = `${sentence(error.message)}${age} This page keeps trying, and will catch up.`;
    return { tone: "bad", headline, detail };
  }
  if (health.isLate) return { tone: "warn", headline: "The gateway is slow to answer.", detail: age };
  if (!cluster) return undefined;

  const { syncedTime } = cluster.queueInfo;
  const since = syncedTime ? `Changes made since ${moment(syncedTime)} are not shown yet.` : "No poll has worked yet.";
  if (cluster.lastError) {
    return { tone: "bad", headline: failureOf(cluster).headline, detail: `${since} ${sentence(cluster.lastError)}` };
  }
  return cluster.pollOverdue ? { tone: "warn", headline: "A poll of CUCM is overdue.", detail: since } : undefined;
}
