/** What `OPTIMIZE` means to do, as plain data that a job can keep, and the doing of each part. */
import type {
  HiddenView,
  ObjectId,
  Structure,
  TableDefinition,
  ViewDefinition,
} from '../../catalog/schema/objects.ts';
import { FIRST_ROLE_ID, NO_SCHEMA } from '../../catalog/schema/objects.ts';
import type { ConnectorContext } from '../connector.ts';
import type { Connectors } from '../connectors.ts';
import { referencesOf } from '../plan/traverse.ts';
import type { StatementContext } from '../statements/context.ts';
import { kindOfTable } from '../statements/tables.ts';
import type { Design } from '../structures.ts';
import type { StorageReport } from '../table-kind.ts';
import { historyOf } from '../views/definitions.ts';
import { advance } from '../views/maintenance.ts';
import {
  expressionsOfRecipe,
  EXPRESSIONS_VERSION,
  type Recipe,
  shapeOfRecipe,
} from '../views/recipes.ts';
import { layoutOf, sourceColumn } from '../views/shape.ts';
import { stateTable } from '../views/state.ts';
import type { MaterializedView } from '../views/storage.ts';
import { describeKeys } from './descriptions.ts';
import { nameOf } from './structures.ts';

interface Summary {
  readonly kind: HiddenView['kind'] | Structure['kind'] | 'layout';
  readonly tables: readonly ObjectId[];
  readonly definition: string;
  /** Estimated, for what is yet to be built. A layout takes none. */
  readonly bytes: number;
  /** How many times as fast the queries that it serves are expected to be. */
  readonly gain: number;
}

export interface NewView {
  readonly recipe: Recipe;
  /** How many of its first keys it is sorted by. */
  readonly ordered: number;
  readonly timezone: string;
  readonly identity: string;
}

export type Proposal = Summary &
  (
    | { readonly action: 'keep' | 'drop'; readonly id: ObjectId; readonly name: string }
    | { readonly action: 'build'; readonly view: NewView }
    | { readonly action: 'build'; readonly design: Design }
    /** The kind of the one table knows what the plan means. */
    | { readonly action: 'lay out'; readonly plan: unknown }
  );

/** The size of a table's files, or of a view's. */
export async function storedBytes(
  table: TableDefinition,
  context: ConnectorContext & { connectors: Connectors },
) {
  return liveBytes(await kindOfTable(table, context).inspect?.(table, context));
}

export function liveBytes(report: StorageReport | undefined): number {
  const live = (report?.segments ?? []).filter(({ isLive }) => isLive);
  return live.reduce((sum, { bytes }) => sum + bytes, 0);
}

/** It is filled from committed rows, and follows its tables from there. No writer waits for it. */
export async function buildView(
  {
    view: { recipe, ordered, timezone, identity },
    kind,
    definition,
    gain,
  }: Extract<Proposal, { view: NewView }>,
  context: StatementContext,
): Promise<MaterializedView> {
  const { catalog, connectors, txn } = context;
  const shape = shapeOfRecipe(recipe, catalog.current);
  const id = await catalog.newId();
  const used = new Set(expressionsOfRecipe(recipe).flatMap((expr) => [...referencesOf(expr)]));
  const names = describeKeys(recipe, shape.tables, { timezone });
  const plain: ViewDefinition = {
    ...{ object: 'view', id, name: nameOf(id), sql: '' },
    ...{ schema: NO_SCHEMA, owner: FIRST_ROLE_ID, grants: [] },
    columns: shape.outputs.map(({ type }, place) => ({ name: names[place] ?? 'value', type })),
    sources: shape.tables.map(({ id: relation, name, columns }, source) => ({
      ...{ relation, name, columns: [] },
      used: columns.map((column) => column.id).filter((own) => used.has(sourceColumn(source, own))),
    })),
    hidden: {
      ...{ kind: kind as HiddenView['kind'], definition, gain, identity, recipe },
      ...{ version: EXPRESSIONS_VERSION, builtAt: txn.snapshot },
    },
  };
  const layout = layoutOf(shape);
  const orderBy = [...recipe.keys.keys()].slice(0, ordered);
  const table = stateTable({ ...plain, materialized: { orderBy } }, id, shape, connectors);
  const view = { ...plain, materialized: { table, timezone, layout, orderBy } };
  catalog.put(view);
  const versionOf = (source: TableDefinition) => historyOf(source, context).ready(source, context);
  await advance({ view, shape, layout }, versionOf, context, { isFromScratch: true });
  await kindOfTable(table, context).preload?.(table, context);
  context.upkeep.noteWritten(id, txn);
  return view;
}

/** Rewrites the table, whose readers and writers go on meanwhile. */
export async function layOut(
  { tables: [id = 0], plan, definition, gain }: Proposal & { action: 'lay out' },
  onProgress: (share: number) => void,
  context: StatementContext,
): Promise<void> {
  const before = context.catalog.current.get('table', id);
  const after = await kindOfTable(before, context).layouts?.apply(
    before,
    plan,
    onProgress,
    context,
  );
  const laidOut = { definition, gain, builtAt: context.txn.snapshot };
  // Rows that are written under the definition before are still right, so their writers may commit.
  if (after) context.catalog.step({ ...after, options: { ...after.options, laidOut } });
  context.upkeep.noteWritten(id, context.txn);
  context.txn.onEnd((isCommitted) => {
    if (isCommitted) context.workload.forgetHits((other) => other === id);
  });
}
