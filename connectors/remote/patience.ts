/** Keeps a slow function server from holding up other queries. */
import type { TaskContext } from '../../engine/worker-connector.ts';

const PATIENCE_MS = 250;

/** A task that has waited this long lets another have its place. */
export async function patiently<T>(arrival: Promise<T>, task: TaskContext): Promise<T> {
  const timer = setTimeout(() => task.standAside(), PATIENCE_MS);
  try {
    return await arrival;
  } finally {
    clearTimeout(timer);
  }
}
