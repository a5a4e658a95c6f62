/** Types for `fs-native-extensions`, which is held at 1.5.1: 1.6.0 crashes Node 20 as it loads. */
declare module 'fs-native-extensions' {
  /** Locks the open file, alone unless `shared`, or returns false if another's lock is in the way. */
  export function tryLock(descriptor: number, options?: { shared: boolean }): boolean;
}
