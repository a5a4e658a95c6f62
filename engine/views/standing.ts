/** How far a view's stored rows are from some version of each of its tables. */
import type { TableDefinition } from '../../catalog/schema/objects.ts';
import type { Timestamp } from '../../catalog/txn/transaction.ts';
import type { ConnectorContext } from '../connector.ts';
import type { ChangeSize } from '../table-kind.ts';
import type { Connectors } from '../connectors.ts';
import { historyOf, type Maintained } from './definitions.ts';
import { progressOf } from './storage.ts';

export interface Gap extends ChangeSize {
  readonly since: Timestamp;
  readonly until: Timestamp;
}

export type StandingContext = ConnectorContext & { readonly connectors: Connectors };

export function isClosed({ added, removed }: ChangeSize): boolean {
  return added + removed === 0;
}

/** For each of the shape's tables, asked once even if the view joins it with itself. */
export async function versionsOf(
  { shape }: Pick<Maintained, 'shape'>,
  versionOf: (table: TableDefinition) => Promise<Timestamp>,
): Promise<Timestamp[]> {
  const known = new Map<number, Timestamp>();
  for (const table of shape.tables)
    if (!known.has(table.id)) known.set(table.id, await versionOf(table));
  return shape.tables.map(({ id }) => known.get(id) ?? 0);
}

/** One for each table, or nothing for a table from which no deltas lead to its version. */
export async function gapsOf(
  { view, shape, layout }: Maintained,
  versions: readonly Timestamp[],
  context: StandingContext,
): Promise<(Gap | undefined)[]> {
  const progress = await progressOf(view, context.txn, { untracked: true });
  const gaps = shape.tables.map(async (table, source): Promise<Gap | undefined> => {
    const [followed, until] = [progress[source], versions[source]];
    if (
      layout !== view.materialized.layout ||
      followed?.storage !== table.storage ||
      until === undefined
    )
      return undefined;
    const { version: since } = followed;
    const size = await historyOf(table, context).between(table, since, until, context);
    return (
      size && {
        since,
        until,
        added: size.added,
        removed: shape.grouping?.isUnfolded ? 0 : size.removed,
      }
    );
  });
  return Promise.all(gaps);
}

export function areKnown(gaps: readonly (Gap | undefined)[]): gaps is Gap[] {
  return gaps.every((gap) => gap !== undefined);
}
