/**
 * `UPDATE` and `DELETE` on a table that takes its rows in bulk. Such rows have no identity: the old
 * ones are written again as retractions, each of which takes back one equal row.
 */
import { rowsOfBatch } from '../../../catalog/values/value.ts';
import { INT8 } from '../../../catalog/types.ts';
import type { Row } from '../../connector.ts';
import { KnownRows } from '../../exec/known-rows.ts';
import type { Rows } from '../../exec/query.ts';
import {
  compare,
  conjuncts,
  filter,
  literal,
  nth,
  passThrough,
  project,
  reference,
} from '../../plan/build.ts';
import type { Expr, Plan } from '../../plan/nodes.ts';
import { columnIdsOf, columnsOf, referencesOf } from '../../plan/traverse.ts';
import { numbered } from '../../sql/bind/ordering.ts';
import { fieldsOf } from '../../sql/bind/records.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import type { Assignments } from './assignments.ts';
import { type OnChanged, type Returning, withReturning } from './returning.ts';
import { finishedInBulk } from './rows.ts';
import { appendRows } from './store.ts';
import type { Target } from './target.ts';

interface Retraction {
  readonly target: Target;
  readonly scope: Scope;
  /** The table, perhaps joined with others, under the statement's `WHERE`. */
  readonly chosen: Plan;
  /** None, for `DELETE`. */
  readonly assignments?: Assignments;
  readonly returning?: Returning;
}

/** A join may find a row many times. Rows are numbered before it, so that only one find counts. */
function onceEach({ chosen, scope }: Retraction): Plan {
  const join = chosen.kind === 'filter' ? chosen.input : chosen;
  if (join.kind !== 'join') return chosen;
  const conditions = chosen.kind === 'filter' ? conjuncts(chosen.condition) : [];
  const own = columnIdsOf(join.left);
  const isOwn = (condition: Expr) => [...referencesOf(condition)].every((id) => own.has(id));
  const candidates = filter(join.left, conditions.filter(isOwn));
  const [left, row] = numbered(candidates, 'row_number', { partition: [], order: [] }, scope);
  const found = filter(
    { ...join, left },
    conditions.filter((condition) => !isOwn(condition)),
  );
  const [finds, place] = numbered(found, 'row_number', { partition: [row], order: [] }, scope);
  return filter(finds, [compare('=', place, literal(INT8, 1n))]);
}

/** The old row, then for `UPDATE` the new one, then what `RETURNING` needs of other tables. */
function changedRows(retraction: Retraction): Plan {
  const { target, scope, assignments, returning } = retraction;
  const { ids } = scope.binder;
  const old = target.scan.columns;
  const carried = [...old, ...(returning?.joined ?? [])].map(passThrough);
  const found = onceEach(retraction);
  if (!assignments) return project(found, carried);
  const values = assignments.map(({ value }) => ids.assign('value', value));
  const row = old.map(reference);
  assignments.forEach(({ places }, position) => {
    const value = reference(nth(values, position).column);
    if (typeof places === 'number') row[places] = value;
    else fieldsOf(value).forEach((field, at) => (row[nth(places, at)] = field));
  });
  const next = row.map((expr, place) => ids.assign(nth(old, place).name, expr));
  const shaped = project(project(found, [...values, ...carried]), [...next, ...carried]);
  const finished = finishedInBulk(shaped, target.table, scope);
  const fresh = columnsOf(finished).slice(0, old.length).map(passThrough);
  return project(finished, carried.toSpliced(old.length, 0, ...fresh));
}

export function bindRetraction(retraction: Retraction): Pick<BoundStatement, 'plan' | 'run'> {
  const { target, assignments, returning } = retraction;
  const { table } = target;
  const mode = assignments ? 'update' : 'remove';
  const skipped = assignments ? table.columns.length : 0;
  const width = skipped + table.columns.length;

  async function write(
    query: Rows,
    onChanged: OnChanged,
    context: StatementContext,
  ): Promise<number> {
    if (!onChanged) return appendRows(table, query, context, mode);
    const batches: Row[][] = [];
    await query.forEachBatch((batch) => {
      const rows = rowsOfBatch(batch);
      batches.push(rows);
      return onChanged(rows.map((row) => row.slice(skipped)));
    });
    const rows = new KnownRows(query.fields.slice(0, width), batches.flat(), context);
    return appendRows(table, rows, context, mode);
  }

  return {
    plan: target.underCommonTables(changedRows(retraction)),
    run: async (query, context) => ({
      command: assignments ? 'UPDATE' : 'DELETE',
      rowCount: await withReturning(returning, context, (onChanged) =>
        write(query, onChanged, context),
      ),
    }),
  };
}
