/**
 * Skews the clocks of a process that is started with `--import` of this file.
 * `CLOCK_SKEW=-5000,40` sets its wall clock back by 5,000 ms and runs both clocks 40 ppm fast.
 */
const [offsetMs = 0, ppm = 0] = (process.env.CLOCK_SKEW ?? '').split(',').map(Number);

const trueWall = Date.now;
const trueMonotonic = performance.now.bind(performance);
const gainMs = (elapsedMs) => (elapsedMs * ppm) / 1e6;

Date.now = () => Math.floor(trueWall() + offsetMs + gainMs(trueMonotonic()));
performance.now = () => {
  const elapsedMs = trueMonotonic();
  return elapsedMs + gainMs(elapsedMs);
};
