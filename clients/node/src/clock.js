/** Seconds on the steady clock. */
export const now = () => performance.now() / 1000;

/**
 * A moment on both clocks. The steady one may stand still while the machine is suspended, and the wall clock may be
 * set back, so a lease is as old as the faster of them says.
 */
export class Instant {
  /** @param {number} ago */
  constructor(ago = 0) {
    this.steady = now() - ago;
    this.wall = Date.now() / 1000 - ago;
  }

  age() {
    return Math.max(now() - this.steady, Date.now() / 1000 - this.wall);
  }
}

/** How long to pause after so many failures in a row. @param {number} failures */
export const backoff = (failures) => (Math.min(0.01 * 2 ** failures, 0.5) * (1 + Math.random())) / 2;

/** Waits until the promise settles, but no longer than seconds. @param {number} seconds @param {Promise<unknown>} promise */
export async function atMost(seconds, promise) {
  /** @type {NodeJS.Timeout | undefined} */
  let timer;
  await new Promise((resolve) => {
    timer = setTimeout(resolve, seconds * 1000);
    promise.then(resolve, resolve);
  });
  clearTimeout(timer);
}

/**
 * Calls stop when the signal aborts, until the returned function is called.
 * @param {AbortSignal | undefined} signal @param {() => void} stop
 */
export function onAbort(signal, stop) {
  if (signal?.aborted) stop();
  signal?.addEventListener("abort", stop, { once: true });
  return () => signal?.removeEventListener("abort", stop);
}
