/** What one host has to tell the time by, and how far it is trusted. All in microseconds. */

export const MILLISECOND = 1000;
export const SECOND = 1_000_000;

/** How much faster or slower than any server's monotonic clock the cluster's time may run. */
export const MAX_DRIFT = 200e-6;

export interface Timepiece {
  /** Since 1970. It may step either way. */
  wall(): number;
  monotonic(): number;
  /** Runs `work` once, no sooner than `delay` from now. Returns a way to call that off. */
  after(delay: number, work: () => void): () => void;
}

export const hostTimepiece: Timepiece = {
  wall: () => Date.now() * MILLISECOND,
  monotonic: () => performance.now() * MILLISECOND,
  after(delay, work) {
    // Timers count whole milliseconds, and so can be early by almost one.
    const timer = setTimeout(work, Math.ceil(delay / MILLISECOND) + 1).unref();
    return () => clearTimeout(timer);
  },
};
