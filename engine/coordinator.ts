/** What the coordinator is made of: the parts that all of its sessions share. */
import type { Catalogs } from '../catalog/schema/catalog.ts';
import type { Transactions } from '../catalog/txn/transactions.ts';
import type { Connectors } from './connectors.ts';
import type { Exchanges } from './exec/exchange.ts';
import type { WorkerPool } from './exec/pool.ts';
import type { PartialCache } from './partials/cache.ts';
import type { Workload } from './tuning/workload.ts';
import type { Upkeep } from './upkeep/upkeep.ts';

export interface Engine {
  readonly transactions: Transactions;
  readonly catalogs: Catalogs;
  readonly connectors: Connectors;
  readonly workers: WorkerPool;
  readonly exchanges: Exchanges;
  readonly upkeep: Upkeep;
  readonly workload: Workload;
  readonly partials: PartialCache;
  readonly temporaryDirectory: string;
}
