/** The workers' half of the `remote` wrapper. Arrow and the HTTP client load on first use. */
import type { WorkerConnector } from '../../engine/worker-connector.ts';
import type { RemoteSplit, TableHandle } from './tables.ts';

export const remoteWorker: WorkerConnector<TableHandle, RemoteSplit> = {
  fetchesAll: true,
  read: async (...args) => (await import('./scans.ts')).read(...args),
  async *readLegs(scan, splits, task) {
    yield* (await import('./scans.ts')).readLegs(scan, splits, task);
  },
  openFunction: async (...args) => (await import('./functions.ts')).openFunction(...args),
};
