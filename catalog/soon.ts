/**
 * Results that are usually there at once. A short write passes some forty calls that may wait and
 * hardly ever do, and a promise for each is a good part of its time.
 */
export type Soon<T> = T | Promise<T>;

/** Goes on at once if it can, so `next` may throw rather than reject. */
export function andThen<T, U>(value: Soon<T>, next: (value: T) => Soon<U>): Soon<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
