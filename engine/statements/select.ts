/** Statements that return rows. */
import type { Node, SelectStmt } from 'libpg-query';
import { type Field, TEXT } from '../../catalog/types.ts';
import type { Value } from '../../catalog/values/value.ts';
import { Query, type Rows } from '../exec/query.ts';
import { Ids, literal } from '../plan/build.ts';
import { columnsOf } from '../plan/traverse.ts';
import { resultOf } from '../sql/bind/outputs.ts';
import { expect } from '../sql/parse.ts';
import type { BoundStatement, Completion, StatementContext } from './context.ts';
import { planQuery } from './plan-cache.ts';
import { scopeFor } from './scope.ts';

export function returnRows(query: Rows, { output }: StatementContext): Promise<number> {
  if (!output) return query.discard();
  output.begin(query.fields);
  return query.encode(output.format, (bytes) => output.write(bytes));
}

/** Returns rows that a statement made up itself. */
export async function returnValues(
  fields: readonly Field[],
  values: readonly (readonly Value[])[],
  context: StatementContext,
): Promise<number> {
  const ids = new Ids();
  const columns = fields.map(({ name, type }) => ids.column(name, type));
  const rows = values.map((row) =>
    fields.map(({ type }, place) => literal(type, row[place] ?? null)),
  );
  const unrecorded = { ...context, statistics: { ...context.statistics } };
  return returnRows(await Query.plan({ kind: 'values', columns, rows }, ids, unrecorded), context);
}

export function returnText(
  names: readonly string[],
  texts: readonly (readonly string[])[],
  context: StatementContext,
): Promise<number> {
  return returnValues(
    names.map((name) => ({ name, type: TEXT })),
    texts,
    context,
  );
}

export async function bindSelect(
  statement: SelectStmt,
  context: StatementContext,
): Promise<BoundStatement> {
  const scope = await scopeFor(statement, context);
  const { binder } = scope;
  const plan = resultOf(binder.query(statement, scope), binder);
  return {
    plan,
    fields: columnsOf(plan),
    binder,
    run: async (query, context) => ({
      command: 'SELECT',
      rowCount: await returnRows(query, context),
    }),
  };
}

export async function runSelect(statement: Node, context: StatementContext): Promise<Completion> {
  const bind = (watched: StatementContext) => bindSelect(expect(statement, 'SelectStmt'), watched);
  const query = await planQuery(statement, context, bind);
  return { command: 'SELECT', rowCount: await returnRows(query, context) };
}
