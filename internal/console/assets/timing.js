// Waiting, and doing things less often.

/** Ends early, without an error, on abort. @param {number} ms @param {AbortSignal} signal @returns {Promise<void>} */
export function sleep(ms, signal) {
  return new Promise((resolve) => {
    const end = () => {
      clearTimeout(timer);
      signal.removeEventListener("abort", end);
      resolve();
    };
    const timer = setTimeout(end, signal.aborted ? 0 : ms);
    signal.addEventListener("abort", end);
  });
}

/** The wait before another try: it doubles up to 5 s. @param {number} failures */
export const backoff = (failures) => Math.min(250 * 2 ** failures, 5000) * (0.75 + Math.random() / 4);

/** Makes any number of calls into one run of action, at most every ms. @param {number} ms @param {() => unknown} action */
export function batched(ms, action) {
  let due = false;
  let last = -ms;
  const run = () => {
    due = false;
    last = performance.now();
    action();
  };
  return () => {
    if (!due) setTimeout(run, Math.max(0, last + ms - performance.now()));
    due = true;
  };
}

/**
 * Waits until the tab can be seen, and runs action with a signal that aborts once it cannot. Over HTTP/1.1 a
 * browser gives a host six connections, so six tabs that each kept a watch open would hang the seventh.
 * @template T @param {AbortSignal} signal @param {(signal: AbortSignal) => Promise<T>} action
 * @returns {Promise<T | undefined>} undefined if it was cut short
 */
export async function whileVisible(signal, action) {
  while (document.hidden && !signal.aborted) await sleep(250, signal);
  const hidden = new AbortController();
  const either = AbortSignal.any([signal, hidden.signal]);
  document.addEventListener("visibilitychange", () => hidden.abort(), { signal: hidden.signal });
  try {
    return await action(either);
  } catch (error) {
    if (either.aborted) return undefined;
    throw error;
  } finally {
    hidden.abort();
  }
}
