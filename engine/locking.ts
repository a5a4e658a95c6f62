/** Locks what a statement is about to change, or reads `FOR UPDATE`, before it is read. */
import type { KeyRange } from '../catalog/store/key-value.ts';
import type { ConnectorContext } from './connector.ts';
import type { Plan, RowLock, Table } from './plan/nodes.ts';
import { mapInputs } from './plan/traverse.ts';
import { patienceOf } from './settings.ts';

/** For a connector: the ranges are those of the store that stand for the rows it will read. */
export function lockScanned(
  { lock }: Table,
  ranges: readonly KeyRange[],
  context: ConnectorContext,
): Promise<void> | undefined {
  const { txn, settings, signal } = context;
  return (
    lock &&
    txn.lock(ranges, lock.mode, lock.waits ? patienceOf(settings, signal) : { timeoutMs: 0 })
  );
}

/** Sets the lock of each scan that the plan's rows come from, which leaves out its subqueries'. */
export function withLocks(node: Plan, lockOf: (table: Table) => RowLock | undefined): Plan {
  if (node.kind === 'scan') return { ...node, table: { ...node.table, lock: lockOf(node.table) } };
  return mapInputs(node, (input) => withLocks(input, lockOf));
}
