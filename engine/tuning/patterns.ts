/**
 * What a query asks of Pitlane's own tables, in a form that does not depend on how it was written:
 * one pattern for each join of such tables, and for the aggregate above it (SageDB §5.1).
 */
import { createHash } from 'node:crypto';
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { serialize } from '../../catalog/serial.ts';
import { fullTypeName } from '../../catalog/types.ts';
import { type Block, expressionsOfCall, groupingOver } from '../plan/blocks.ts';
import { compare, conjuncts, Ids, nth, reference } from '../plan/build.ts';
import type { AggregateCall, ColumnId, Comparison, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import {
  argumentsOf,
  columnsOf,
  hasSubquery,
  inputsOf,
  mapAggregateCall,
  mapArguments,
  outerReferencesOf,
  referencesOf,
  someExpr,
  subqueriesOf,
  substitute,
} from '../plan/traverse.ts';
import { isVolatile } from '../sql/evaluate.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import { isUserSignature } from '../sql/functions/user/description.ts';
import { equatedColumns } from '../views/matching.ts';
import { sourceColumn, withOwnIds } from '../views/shape.ts';
import { starOf } from '../views/star.ts';
import { isPlainScan } from '../views/unique-keys.ts';

/** Its expressions are over `sourceColumn`s. Patterns with one fingerprint have theirs in one order. */
export interface Pattern {
  readonly tables: readonly ObjectId[];
  /** Equalities of columns. Everything else names only the first of those that they make equal. */
  readonly joins: readonly Expr[];
  readonly conditions: readonly Expr[];
  /** What it groups by, and what the rest of the query needs of its rows. */
  readonly keys: readonly Expr[];
  readonly calls?: readonly AggregateCall[];
}

const MIRRORED: Readonly<Partial<Record<Comparison, Comparison>>> = {
  '<': '>',
  '<=': '>=',
  '>': '<',
  '>=': '<=',
};

/** The expression without its constants. A list of them may have any length, and may be an `=`. */
export function skeletonOf(expr: Expr): string {
  if (expr.kind === 'literal') return '?';
  if (expr.kind === 'column') return expr.id < 0 ? String(expr.id) : '@';
  const args = expr.args.map(skeletonOf);
  const isListed = expr.kind === 'in' || (expr.kind === 'compare' && expr.operator === '=');
  if (isListed && args.slice(1).every((arg) => arg === '?')) return `in(${args[0]})`;
  const name =
    expr.kind === 'call' ? expr.signature : expr.kind === 'compare' ? expr.operator : expr.kind;
  return `${name}${expr.kind === 'cast' ? expr.type.kind : ''}(${args.join()})`;
}

function skeletonOfCall(call: AggregateCall): string {
  return `${call.signature}${call.distinct}${call.args.length}${expressionsOfCall(call).map(skeletonOf).join()}`;
}

function sortedBy<T>(items: readonly T[], textOf: (item: T) => string): T[] {
  const texts = items.map((item) => ({ item, text: textOf(item) }));
  return texts
    .sort((a, b) => Number(a.text > b.text) - Number(a.text < b.text))
    .map(({ item }) => item);
}

/** Comparisons have their constant last, and the operands of `AND` and `OR` have one order. */
function spelledOneWay(written: Expr): Expr {
  const expr = mapArguments(written, spelledOneWay);
  if (expr.kind === 'and' || expr.kind === 'or')
    return { ...expr, args: sortedBy(expr.args, skeletonOf) };
  if (expr.kind !== 'compare') return expr;
  const [a, b] = [nth(expr.args, 0), nth(expr.args, 1)];
  const isReversed =
    b.kind !== 'literal' && (a.kind === 'literal' || skeletonOf(a) > skeletonOf(b));
  return isReversed ? compare(MIRRORED[expr.operator] ?? expr.operator, b, a) : expr;
}

/** Each column that equalities tie to others, and the one of them that stands for all. */
function leadersOf(equalities: readonly Expr[]) {
  const leaders = new Map<ColumnId, Expr & { id: ColumnId }>();
  for (const equality of equalities) {
    const pair = (equatedColumns(equality) ?? []).map((each) => leaders.get(each.id) ?? each);
    const [leader, follower] = pair.sort((a, b) => b.id - a.id);
    if (!leader || !follower || leader.id === follower.id) continue;
    for (const [id, other] of leaders) if (other.id === follower.id) leaders.set(id, leader);
    leaders.set(follower.id, leader);
  }
  return leaders;
}

export function fingerprintOf({ tables, joins, conditions, keys, calls }: Pattern): string {
  const equal = [...leadersOf(joins)].map(([id, leader]) => `${id}=${skeletonOf(leader)}`).sort();
  const parts = [
    tables,
    equal,
    conditions.map(skeletonOf),
    keys.map(skeletonOf),
    calls?.map(skeletonOfCall),
  ];
  return createHash('sha256').update(JSON.stringify(parts)).digest('hex').slice(0, 16);
}

/** Those that need only one table, given what its columns are called there. */
export function conditionsOn({ joins, conditions }: Pattern, fields: ReadonlyMap<ColumnId, Expr>) {
  const names = new Map(fields);
  for (const [id, leader] of leadersOf(joins)) {
    const field = fields.get(id);
    if (field && !names.has(leader.id)) names.set(leader.id, field);
  }
  const isOn = (condition: Expr) => [...referencesOf(condition)].every((id) => names.has(id));
  const ids = new Ids();
  // The values that a condition names itself must not be taken for fields.
  for (let taken = 0; taken < fields.size; taken++) ids.next();
  return conditions.filter(isOn).map((condition) => substitute(withOwnIds(condition, ids), names));
}

/** A hidden view runs none of a user's code, which may be replaced or dropped under it. */
function isPure(expr: Expr): boolean {
  const isOpaque = (part: Expr) =>
    part.kind === 'call' &&
    (isUserSignature(part.signature) ||
      definitionOf('scalar', part.signature).inSession !== undefined);
  return !hasSubquery(expr) && !isVolatile(expr) && !someExpr(expr, isOpaque);
}

const tableOf = ({ table }: ScanNode) => table.handle as TableDefinition;

/** The groups of scans that the conditions join with each other. */
function joinedGroups(scans: readonly ScanNode[], conditions: readonly Expr[]): ScanNode[][] {
  let groups = scans.map((scan) => [scan]);
  const all = new Set(scans.flatMap(({ columns }) => columns.map(({ id }) => id)));
  for (const used of conditions.filter(isPure).map((condition) => referencesOf(condition))) {
    if (![...used].every((id) => all.has(id))) continue;
    const isUsed = (group: ScanNode[]) =>
      group.some(({ columns }) => columns.some(({ id }) => used.has(id)));
    const met = groups.filter(isUsed);
    if (met.length > 1) groups = [...groups.filter((group) => !isUsed(group)), met.flat()];
  }
  return groups;
}

function namesOf(scan: ScanNode, source: number): [ColumnId, Expr][] {
  return scan.columns.map(({ id, field, type }) => {
    const own = sourceColumn(source, nth(tableOf(scan).columns, field).id);
    return [id, { kind: 'column', type, id: own }];
  });
}

/** By table. Scans of one table are told apart by the conditions that they have to themselves. */
function inOrder(scans: readonly ScanNode[], conditions: readonly Expr[]): ScanNode[] {
  return sortedBy(scans, (scan) => {
    const names = new Map(namesOf(scan, 0));
    const skeletons = conditions.map((each) => skeletonOf(spelledOneWay(substitute(each, names))));
    return `${String(tableOf(scan).id).padStart(10, '0')} ${skeletons.sort().join()}`;
  });
}

function patternOf(node: Plan, block: Block, group: readonly ScanNode[]): Pattern {
  const scans = group.length > 1 ? inOrder(group, block.conditions) : group;
  const names = new Map(scans.flatMap(namesOf));
  const isOwn = (expr: Expr) =>
    isPure(expr) && [...referencesOf(expr)].every((id) => names.has(id));
  const named = (expr: Expr) => withOwnIds(substitute(expr, names), new Ids());
  const own = block.conditions.filter(isOwn).map(named);
  const joins = own.filter(equatedColumns);
  const leaders = leadersOf(joins);
  const normal = (expr: Expr) => spelledOneWay(substitute(expr, leaders));
  const distinct = (exprs: readonly Expr[]) => {
    const byText = new Map(exprs.map((expr) => [textOf(expr), expr]));
    return sortedBy([...byText.values()], skeletonOf);
  };
  const grouping = node.kind === 'aggregate' ? groupingOver(node, block) : undefined;
  const { keys = [], calls = [] } = grouping ?? {};
  const isGrouped =
    grouping &&
    calls.flatMap(expressionsOfCall).every(isOwn) &&
    !calls.some(({ signature }) => isUserSignature(signature));
  const outputs = grouping
    ? [...keys, ...(isGrouped ? [] : calls.flatMap(expressionsOfCall))]
    : columnsOf(node).map((column) => substitute(reference(column), block.computed));
  const isKey = (expr: Expr) => isGrouped && isOwn(expr) && referencesOf(expr).size > 0;
  const outside = [
    ...outputs.filter((expr) => !isKey(expr)),
    ...block.conditions.filter((condition) => !isOwn(condition)),
    ...(block.outerJoins ?? []).map(({ condition }) => condition),
  ];
  const needed = [
    ...outside.flatMap((expr) => [...referencesOf(expr)]),
    ...block.sources.flatMap((source) => [...outerReferencesOf(source)]),
  ].flatMap((id) => names.get(id) ?? []);
  const restated = (call: AggregateCall) => ({
    ...mapAggregateCall(call, (expr) => normal(named(expr))),
    column: { id: 0, name: call.signature.split('(')[0] ?? '', type: call.column.type },
  });
  return {
    tables: scans.map((scan) => tableOf(scan).id),
    joins,
    conditions: distinct(
      own
        .filter((each) => !joins.includes(each))
        .map(normal)
        .flatMap(conjuncts),
    ),
    keys: distinct([...outputs.filter(isKey).map(named), ...needed].map(normal)),
    calls: isGrouped ? sortedBy(calls.map(restated), skeletonOfCall) : undefined,
  };
}

/** Tells apart any two expressions that differ, if only in a constant. */
export function textOf(expr: Expr): string {
  if (expr.kind === 'column') return String(expr.id);
  if (expr.kind === 'literal') {
    const scale = expr.type.kind === 'numeric' ? `e-${expr.type.scale}` : '';
    return Buffer.from(serialize(expr.value)).toString() + scale;
  }
  const { kind, type } = expr;
  const name = kind === 'call' ? expr.signature : kind === 'compare' ? expr.operator : kind;
  return `${name}${kind === 'cast' ? fullTypeName(type) : ''}(${argumentsOf(expr).map(textOf).join()})`;
}

/** The plan must be simplified, and its columns narrowed. */
export function patternsOf(root: Plan, catalog: CatalogSnapshot): Pattern[] {
  const patterns: Pattern[] = [];
  const isLasting = (node: Plan): node is ScanNode =>
    isPlainScan(node, catalog) && !catalog.get('schema', tableOf(node).schema).temporary;
  const visit = (node: Plan): void => {
    const block = starOf(node);
    const { sources, conditions, outerJoins = [] } = block;
    for (const group of joinedGroups(sources.filter(isLasting), conditions))
      patterns.push(patternOf(node, block, group));
    const parts = [...sources, ...outerJoins.map(({ right }) => right)];
    const descend = (part: Plan): void => {
      if (part !== node && parts.includes(part))
        return part.kind === 'scan' && sources.includes(part) ? undefined : visit(part);
      subqueriesOf(part).forEach(visit);
      inputsOf(part).forEach(sources.includes(part) ? visit : descend);
    };
    descend(node);
  };
  visit(root);
  return patterns;
}
