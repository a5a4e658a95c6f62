/** Binds a `WITH RECURSIVE` query that names itself. */
import type { CommonTableExpr, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  arrayOf,
  MAX_NUMERIC_PRECISION,
  QUOTIENT,
  sameType,
  type SqlType,
  typeName,
} from '../../../catalog/types.ts';
import { nth, reference } from '../../plan/build.ts';
import type { Column, Plan } from '../../plan/nodes.ts';
import { allNodes, columnsOf, inputsOf } from '../../plan/traverse.ts';
import { at, refuse, required, walk } from '../parse.ts';
import { withoutLength } from './coerce.ts';
import { castOutputs, outputsOf, renameColumns, settleOutputs } from './outputs.ts';
import type { Scope } from './scope.ts';
import { requireSameWidth } from './set-operations.ts';

export function namesItself(tree: unknown, name: string): boolean {
  let found = false;
  walk(tree, (node) => (found ||= node.relname === name && !node.schemaname));
  return found;
}

/** The queries of a `WITH RECURSIVE` list, each after the others that it reads. */
export function inOrderOfUse(list: readonly CommonTableExpr[]): CommonTableExpr[] {
  if (list.length === 0) return [];
  const isReady = (query: CommonTableExpr) =>
    list.every(
      ({ ctename = '' }) => ctename === query.ctename || !namesItself(query.ctequery, ctename),
    );
  const first = list.find(isReady);
  if (!first) throw unsupported('mutual recursion between WITH items', at(nth(list, 0)));
  return [first, ...inOrderOfUse(list.filter((query) => query !== first))];
}

/** Later rounds may need more digits and characters than the first. */
function roomy(type: SqlType): SqlType {
  if (type.kind === 'array') return arrayOf(roomy(type.element));
  return type.kind === 'numeric'
    ? { ...type, precision: MAX_NUMERIC_PRECISION }
    : withoutLength(type);
}

/** What is wrong with where the step reads the last round, if anything is. */
function misuse(step: Plan, id: number): string | undefined {
  const isReader = (node: Plan) => node.kind === 'shared' && node.id === id;
  const reads = (node: Plan): boolean => isReader(node) || inputsOf(node).some(reads);
  const nodes = allNodes(step);
  if (nodes.filter(isReader).length > 1) return 'more than once';
  if (nodes.some(isReader) && !reads(step)) return 'within a subquery';
  const pads = (node: Plan) =>
    node.kind === 'join' &&
    (node.type === 'full' ? reads(node) : node.type === 'left' && reads(node.right));
  if (nodes.some(pads)) return 'within an outer join';
  const aggregates = (node: Plan) =>
    node.kind === 'aggregate' && node.aggregates.length > 0 && reads(node);
  return nodes.some(aggregates) ? 'under an aggregate function' : undefined;
}

export function bindRecursion(written: CommonTableExpr, query: SelectStmt, scope: Scope): Plan {
  const { binder } = scope;
  const name = required(written.ctename);
  const invalid = (problem: string) =>
    sqlError('invalidRecursion', `recursive query "${name}" ${problem}`, at(written));
  if (query.op !== 'SETOP_UNION')
    throw invalid('does not have the form non-recursive-term UNION [ALL] recursive-term');
  if (namesItself(query.larg, name)) throw invalid('must not appear within its non-recursive term');
  refuse(
    {
      'SEARCH or CYCLE': written.search_clause ?? written.cycle_clause,
      'ORDER BY, LIMIT or OFFSET in a recursive query':
        query.sortClause ?? query.limitCount ?? query.limitOffset,
    },
    written,
  );
  const anchor = settleOutputs(binder.query(required(query.larg), scope), binder);
  const id = binder.ids.next();
  let columns: Column[] = renameColumns(columnsOf(anchor), written.aliascolnames, name).map(
    (column) => binder.ids.column(column.name, roomy(column.type)),
  );
  // A numeric column takes the scale that the step gives it. One whose scale keeps growing cannot.
  for (let round = 0; ; round++) {
    const commonTables = new Map(scope.commonTables).set(name, { id, columns });
    const step = binder.query(required(query.rarg), { ...scope, commonTables });
    requireSameWidth([anchor, step], 'UNION');
    const outputs = outputsOf(step);
    const wanted = columns.map((column, place) => {
      const type = roomy(
        binder.coercer.requireCommonType([reference(column), nth(outputs, place)], 'UNION'),
      );
      if (sameType(type, column.type) || (type.kind === 'text' && column.type.kind === 'text'))
        return column;
      if (column.type.kind === 'numeric' && typeName(type) === 'numeric') {
        return { ...column, type: round === 0 ? type : QUOTIENT };
      }
      if (type.kind === 'array' && type.element.kind === 'text') return column;
      const types = `type ${typeName(column.type)} in non-recursive term but type ${typeName(type)} overall`;
      throw sqlError(
        'datatypeMismatch',
        `recursive query "${name}" column ${place + 1} has ${types}`,
        at(written),
      );
    });
    if (wanted.some((column, place) => column !== columns[place])) {
      columns = wanted;
      continue;
    }
    const problem = misuse(step, id);
    if (problem) throw invalid(`must not appear ${problem}`);
    const typed = (side: Plan) =>
      castOutputs(side, binder, (output, place) =>
        binder.coercer.widen(output, nth(columns, place).type),
      );
    return {
      kind: 'recursive',
      id,
      columns,
      anchor: typed(anchor),
      step: typed(step),
      distinct: !query.all,
    };
  }
}
