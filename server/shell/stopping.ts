/** Turns the reasons to end the process into one signal, so that there is time to clean up. */
import { constants } from 'node:os';

const STOP_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** While `isInteractive()`, the shell reads Ctrl-C as a key, and a SIGINT is meant for its pager. */
export function stopSignal(isInteractive: () => boolean): AbortSignal {
  const stop = new AbortController();
  // The listeners stay: under npm one Ctrl-C arrives twice, and the second must not end the cleanup.
  for (const name of STOP_SIGNALS) {
    process.on(name, () => {
      if (name === 'SIGINT' && isInteractive()) return;
      process.exitCode = 128 + constants.signals[name];
      stop.abort(new Error(`stopped by ${name}`));
    });
  }
  process.stdout.on('error', (error) => {
    process.exitCode ??= 1;
    stop.abort(error);
  });
  return stop.signal;
}
