/** Cancellation that flows down from a request to its parts. */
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
