/** `INSERT` into a three-part name or a foreign table. */
import type { InsertStmt, Node } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import { nth } from '../../plan/build.ts';
import type { Plan } from '../../plan/nodes.ts';
import { columnsOf } from '../../plan/traverse.ts';
import { bindWith } from '../../sql/bind/query.ts';
import { forClause, innerScope, type Scope } from '../../sql/bind/scope.ts';
import { atNode, match, refuse, required } from '../../sql/parse.ts';
import type { BoundStatement, StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { listedColumns, plainValues, requireWidth } from '../writes/insert-lists.ts';
import { type SourceColumn, SourceWriter } from './writer.ts';

interface Rows {
  readonly plan: Plan;
  readonly targets: readonly SourceColumn[];
}

/** Only the source knows its defaults, so a column takes one by being left out of every row. */
function bindValues(
  rows: readonly Node[][],
  columns: readonly SourceColumn[],
  writer: SourceWriter,
  outer: Scope,
): Rows {
  const scope = forClause(outer, 'VALUES');
  const { binder } = scope;
  const places = [...columns.keys()].filter((place) => {
    const defaults = rows.map((row) => row[place]).filter((cell) => match(cell, 'SetToDefault'));
    if (defaults.length === 0 || defaults.length === rows.length) return defaults.length === 0;
    throw unsupported("DEFAULT in only some rows of an INSERT into a server's table", {
      ...atNode(defaults[0]),
      hint: 'Insert those rows by another statement.',
    });
  });
  const targets = places.map((place) => nth(columns, place));
  const cell = (row: readonly Node[], place: number) =>
    writer.valueFor(nth(columns, place), binder.expr(nth(row, place), scope), binder);
  const plan: Plan = {
    kind: 'values',
    columns: targets.map((target) => binder.ids.column(target.name, writer.fieldOf(target).type)),
    rows: rows.map((row) => places.map((place) => cell(row, place))),
  };
  return { plan, targets };
}

function bindRows(statement: InsertStmt, writer: SourceWriter, scope: Scope): Rows {
  const names = listedColumns(statement);
  const available = writer.columnsNamed(names);
  const columnsFor = (width: number) => {
    requireWidth(width, available.length, names);
    return available.slice(0, width);
  };
  const query = match(statement.selectStmt, 'SelectStmt');
  if (!query) return bindValues([[]], [], writer, scope);
  const rows = plainValues(query);
  if (rows) return bindValues(rows, columnsFor(nth(rows, 0).length), writer, scope);
  const source = scope.binder.query(query, scope);
  const targets = columnsFor(columnsOf(source).length);
  return { plan: writer.shaped(source, targets, scope.binder), targets };
}

export async function bindSourceInsert(
  statement: InsertStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  refuse({
    "ON CONFLICT on a server's table": statement.onConflictClause,
    "RETURNING on a server's table": statement.returningClause,
    "OVERRIDING on a server's table": /VALUE$/.test(statement.override ?? ''),
  });
  const writer = await SourceWriter.open(required(statement.relation), context);
  const outer = innerScope(await scopeFor(statement, context));
  let targets: Rows['targets'] = [];
  const plan = bindWith(statement.withClause, outer, (scope) => {
    const rows = bindRows(statement, writer, scope);
    targets = rows.targets;
    return rows.plan;
  });
  return {
    plan,
    binder: outer.binder,
    action: `Insert into ${writer.name}`,
    run: async (rows, context) => ({
      command: 'INSERT',
      rowCount: await writer.write(rows, targets, context),
    }),
  };
}
