/** Cancellation that flows down from a request to its parts. */
export { abandonable, withChildSignal } from '../../catalog/signals.ts';

/** The first failure aborts the controller, and is reported once all the work has stopped. */
export async function allOrNothing<T>(work: readonly Promise<T>[], controller: AbortController) {
  for (const each of work) each.catch((error: unknown) => controller.abort(error));
  await Promise.allSettled(work);
  controller.signal.throwIfAborted();
  return Promise.all(work);
}
