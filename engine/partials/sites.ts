/** Finds the aggregates whose results over a table's parts can be kept, and names what they compute. */
import { createHash } from 'node:crypto';
import { serialize } from '../../catalog/serial.ts';
import type { Parting } from '../connector.ts';
import type { QueryContext } from '../exec/query.ts';
import { splitAggregate } from '../plan/aggregate-steps.ts';
import { type Block, blockOf, expressionsOfCall, groupingOver } from '../plan/blocks.ts';
import { FALSE, type Ids, nth } from '../plan/build.ts';
import type {
  AggregateCall,
  AggregateNode,
  ColumnId,
  Expr,
  Plan,
  ScanNode,
} from '../plan/nodes.ts';
import { meaningOf } from '../plan/equality.ts';
import { asFields } from '../plan/rules/push-into-connectors.ts';
import { allNodes, columnsOf, referencesOf, someExpr, substitute } from '../plan/traverse.ts';
import { definitionOf } from '../sql/functions/registry.ts';
import { mayFail } from '../views/fallibility.ts';

export interface Site {
  readonly node: AggregateNode;
  readonly scan: ScanNode;
  readonly parting: Parting;
  /** The same for every query with these keys and calls, whatever its conditions. */
  readonly name: string;
  /** Over the table's fields, for the connector to judge. */
  readonly conditions: readonly Expr[];
  readonly conditionNames: readonly string[];
  /** The two steps. Their columns are in the order of their names, which every spelling shares. */
  readonly partial: AggregateNode;
  readonly final: AggregateNode;
}

/** Sketches are too long to be worth keeping, and the kernel confuses constant intervals. */
const UNKEPT_KINDS = /^(array|record|interval)$/;

export function digestOf(data: unknown): string {
  return createHash('sha256').update(serialize(data)).digest('base64');
}

/** Plain data that has no alias or column number in it. */
function spelled(expr: Expr, names: ReadonlyMap<ColumnId, string>): unknown {
  if (expr.kind === 'column') return names.get(expr.id);
  if (expr.kind === 'literal') return [expr.type, expr.value];
  if (expr.kind !== 'let') return { ...expr, args: expr.args.map((arg) => spelled(arg, names)) };
  const inner = new Map(names).set(expr.id, `let ${names.size}`);
  const args = expr.args.map((arg, place) => spelled(arg, place > 0 ? inner : names));
  return { ...expr, id: undefined, args };
}

function looksBeyondRow(expr: Expr): boolean {
  if (expr.kind !== 'call') return expr.kind === 'subquery';
  const { volatile, inSession } = definitionOf('scalar', expr.signature);
  return volatile === true || inSession !== undefined;
}

/** These are summed as doubles and rounded once, which a sum of rounded parts would not match. */
function roundsItsSum({ signature, column }: AggregateCall): boolean {
  return signature.startsWith('sum(') && /^(float4|quotient)$/.test(column.type.kind);
}

function mayVary({ signature }: AggregateCall): boolean {
  const { step } = definitionOf('aggregate', signature).transitions ?? {};
  return step !== undefined && someExpr(step.expr, looksBeyondRow);
}

function byName<T>(items: readonly T[], names: readonly string[]): T[] {
  const named = items.map((item, place) => ({ item, name: nth(names, place) }));
  return named.sort((a, b) => (a.name < b.name ? -1 : 1)).map(({ item }) => item);
}

function loneScanOf({ sources }: Block): ScanNode | undefined {
  const [scan] = sources;
  if (sources.length !== 1 || scan?.kind !== 'scan') return undefined;
  return scan.first || scan.table.version?.change ? undefined : scan;
}

function siteAt(node: Plan, ids: Ids, { connectors, settings }: QueryContext): Site | undefined {
  if (node.kind !== 'aggregate' || node.step || node.method) return undefined;
  const block = blockOf(node.input);
  const scan = loneScanOf(block);
  const parting = scan && connectors.all.get(scan.table.connector)?.parts;
  const columns = columnsOf(node);
  if (!parting || columns.length === 0 || node.aggregates.some(roundsItsSum)) return undefined;
  if (node.aggregates.some(mayVary)) return undefined;
  if (columns.some(({ type }) => UNKEPT_KINDS.test(type.kind))) return undefined;

  const { keys, calls } = groupingOver(node, block);
  const fields = asFields(scan);
  const isOfRow = (expr: Expr) =>
    !someExpr(expr, looksBeyondRow) && [...referencesOf(expr)].every((id) => fields.has(id));
  if (![...keys, ...calls.flatMap(expressionsOfCall), ...block.conditions].every(isOfRow))
    return undefined;

  const names = new Map(
    scan.columns.map(({ id, field }) => [id, parting.nameField(scan.table, field)]),
  );
  const spell = (expr: Expr) => spelled(meaningOf(expr) as Expr, names);
  const keyNames = keys.map((key) => digestOf(spell(key)));
  const callNames = calls.map(({ signature, args, filter }) =>
    digestOf([signature, args.map(spell), filter && spell(filter)]),
  );
  const sorted = {
    keys: byName(node.keys, keyNames),
    aggregates: byName(node.aggregates, callNames),
  };
  const final = splitAggregate({ ...node, ...sorted }, ids);
  if (final?.input.kind !== 'aggregate') return undefined;
  return {
    node,
    scan,
    parting,
    name: digestOf([scan.table.oid, settings.timezone, keyNames.sort(), callNames.sort()]),
    // Every row may pass one arm of an OR, and another still raise an error.
    conditions: block.conditions.map((condition) =>
      condition.kind === 'or' && mayFail(condition) ? FALSE : substitute(condition, fields),
    ),
    conditionNames: block.conditions.map((condition) => digestOf(spell(condition))),
    partial: final.input,
    final,
  };
}

/** A kept plan runs again only under the same catalog and settings. */
const found = new WeakMap<Plan, readonly Site[]>();

/** None in a plan that takes locks, since waiting for one may move the snapshot. */
export function sitesOf(root: Plan, ids: Ids, context: QueryContext): readonly Site[] {
  let sites = found.get(root);
  if (!sites) {
    const nodes = allNodes(root);
    const locks = nodes.some((node) => node.kind === 'scan' && node.table.lock);
    sites = locks ? [] : nodes.flatMap((node) => siteAt(node, ids, context) ?? []);
    found.set(root, sites);
  }
  return sites;
}
