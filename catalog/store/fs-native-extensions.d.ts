/** Types for `fs-native-extensions`, which is held at 1.5.1: 1.6.0 crashes Node 20 as it loads. */
declare module 'fs-native-extensions' {
  /** Takes an exclusive lock on the open file, or returns false if another holds one. */
  export function tryLock(descriptor: number): boolean;
}
