/** How much the seeded tests try: a little in `npm test`, and more in `npm run test:long`. */
export const IS_LONG = Boolean(process.env.LONG);

/** In `npm run test:slow`, which runs what `npm test` leaves out. */
export const IS_SLOW = !IS_LONG && Boolean(process.env.SLOW);

export function effort(quick, long = 5 * quick) {
  return IS_LONG ? long : quick;
}
