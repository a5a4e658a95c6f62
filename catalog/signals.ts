/** Signals that end work, or the wait for work that cannot be stopped. */
import { setMaxListeners } from 'node:events';

/** Runs `work` with a controller of its own, which also fires when `parent` does. */
export async function withChildSignal<T>(
  parent: AbortSignal,
  work: (controller: AbortController) => Promise<T>,
): Promise<T> {
  parent.throwIfAborted();
  const controller = new AbortController();
  const forward = () => controller.abort(parent.reason);
  setMaxListeners(0, controller.signal);
  parent.addEventListener('abort', forward, { once: true });
  try {
    return await work(controller);
  } finally {
    parent.removeEventListener('abort', forward);
  }
}

/** Stops waiting when the signal fires, or `graceMs` after that. The work goes on. */
export function abandonable<T>(work: Promise<T>, signal?: AbortSignal, graceMs = 0): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    const stop = () => reject(signal.reason as Error);
    const onAbort = graceMs > 0 ? () => void (timer = setTimeout(stop, graceMs)) : stop;
    setMaxListeners(0, signal);
    if (signal.aborted) onAbort();
    else signal.addEventListener('abort', onAbort, { once: true });
    void work.then(resolve, reject).finally(() => {
      clearTimeout(timer);
      signal.removeEventListener('abort', onAbort);
    });
  });
}
