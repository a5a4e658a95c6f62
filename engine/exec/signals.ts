/** Cancellation that flows down from a request to its parts. */
import { setMaxListeners } from 'node:events';

export { abandonable } from '../../catalog/abandonable.ts';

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

/** The first failure aborts the controller, and is reported once all the work has stopped. */
export async function allOrNothing<T>(work: readonly Promise<T>[], controller: AbortController) {
  for (const each of work) each.catch((error: unknown) => controller.abort(error));
  await Promise.allSettled(work);
  controller.signal.throwIfAborted();
  return Promise.all(work);
}
