/** Applies a table's rules for single rows on the coordinator, compiled once where they can be. */
import type { IndexDefinition, TableDefinition } from '../../../catalog/schema/objects.ts';
import { andThen, type Soon } from '../../../catalog/soon.ts';
import type { Row } from '../../connector.ts';
import { literal, nth, reference } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import type { Scope } from '../../sql/bind/scope.ts';
import { rejectedRow } from '../../sql/functions/writes.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { inJavaScript, type RowExpressions, rowFunction } from './row-function.ts';
import {
  bindFault,
  bindGenerated,
  bindIndexKey,
  bindPredicate,
  mayShowRows,
  type ValueOf,
  valuesById,
} from './row-rules.ts';

/** Whether the row is in the index, then its key, which is not computed for a row that is not. */
function bindEntry(index: IndexDefinition, valueOf: ValueOf, scope: Scope): Expr[] {
  const isIndexed = bindPredicate(index, valueOf, scope);
  const keys = index.keys.map((key): Expr => {
    const { type } = key;
    const value = scope.binder.coercer.cast(bindIndexKey(key, valueOf, scope), type);
    if (!index.predicate) return value;
    return { kind: 'case', type, args: [isIndexed, value, literal(type, null)] };
  });
  return [isIndexed, ...keys];
}

interface Rules<Rule> {
  readonly generate?: Rule;
  readonly findFault?: Rule;
  readonly findKeys: Rule;
}

type Rule = (rows: readonly Row[], context: StatementContext) => Soon<Row[]>;

export type TableRules = Rules<Rule>;

/** Those that need no kernel, under the time zone that they were compiled in. */
const compiledRules = new WeakMap<TableDefinition, { timezone: string; rules: Rules<Rule> }>();

function bindRules(table: TableDefinition, scope: Scope): Rules<RowExpressions> {
  const { ids } = scope.binder;
  const { columns, indexes } = table;
  const inputs = columns.map(({ name, type }) => ids.column(name, type));
  const valueOf = valuesById(columns, inputs.map(reference));
  const over = (outputs: Expr[]) => ({ inputs, outputs, ids });
  const fault = bindFault(table, valueOf, scope);
  return {
    generate: columns.some(({ generated }) => generated)
      ? over(columns.map((column) => bindGenerated(column, valueOf, scope)))
      : undefined,
    findFault: fault && over([fault]),
    findKeys: over(indexes.flatMap((index) => bindEntry(index, valueOf, scope))),
  };
}

async function prepareRules(
  table: TableDefinition,
  context: StatementContext,
): Promise<Rules<Rule>> {
  let isLasting = true;
  const scope = await scopeFor([], { ...context, onUnrepeatable: () => (isLasting = false) });
  const { generate, findFault, findKeys } = bindRules(table, scope);
  const prepare = async (bound: RowExpressions): Promise<Rule> => {
    const compiled = inJavaScript(bound, context);
    isLasting &&= compiled !== undefined;
    return compiled ?? rowFunction(bound, context);
  };
  const rules = {
    generate: generate && (await prepare(generate)),
    findFault: findFault && (await prepare(findFault)),
    findKeys: await prepare(findKeys),
  };
  if (isLasting) compiledRules.set(table, { timezone: context.settings.timezone, rules });
  return rules;
}

export function rulesOf(table: TableDefinition, context: StatementContext): Soon<TableRules> {
  const known = compiledRules.get(table);
  return known?.timezone === context.settings.timezone ? known.rules : prepareRules(table, context);
}

function rejection(row: Row, fault: string, table: TableDefinition, context: StatementContext) {
  const mayShow = mayShowRows(table, context);
  const shown = <T>(items: readonly T[]) =>
    items.filter((_, place) => mayShow && !nth(table.columns, place).hidden);
  const types = shown(table.columns).map(({ type }) => type);
  return rejectedRow(fault, types, shown(row), context.settings);
}

/** Computes the generated columns of rows that have all of the table's, and checks each. */
export function checkRows(
  proposed: readonly Row[],
  table: TableDefinition,
  rules: TableRules,
  context: StatementContext,
): Soon<readonly Row[]> {
  return andThen(rules.generate?.(proposed, context) ?? proposed, (rows) =>
    andThen(rules.findFault?.(rows, context) ?? [], (faults) => {
      const faulty = faults.findIndex(([fault]) => fault !== null);
      if (faulty < 0) return rows;
      throw rejection(nth(rows, faulty), nth(faults, faulty)[0] as string, table, context);
    }),
  );
}
