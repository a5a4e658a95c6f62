/**
 * Has a source aggregate its own rows, where it cannot run the whole aggregate: beneath a join with
 * another source, or a key or a filter that only we can compute. It groups by all of its columns that
 * are needed above, so the rows of one group would have met the same fate.
 */
import { INT8, MAX_NUMERIC_PRECISION, numeric } from '../../../catalog/types.ts';
import { blockOf, expressionsOfCall, groupingOver, joinOf } from '../blocks.ts';
import { type Ids, literal, nth, passThrough, project, reference } from '../build.ts';
import type { AggregateCall, AggregateNode, ColumnId, Expr, Plan } from '../nodes.ts';
import { foldOf } from '../orderings.ts';
import { isPortable } from '../placement/placer.ts';
import { withFiltersPushed } from '../rules/push-filters.ts';
import { columnsOf, isCorrelated, referencesOf } from '../traverse.ts';
import { isOver, partsOf } from './joins.ts';
import { type AbsorptionContext, offer, soleConnector } from './offers.ts';

/** Grouping costs the source work, and the scan its splits, so it must spare many rows. */
const MAX_SHARE = 1 / 2;

/** Whether it is all the same to the call how often a row comes. */
function ignoresRepeats(call: AggregateCall): boolean {
  const fold = foldOf(call);
  return call.distinct || fold === 'min' || fold === 'max';
}

/** The call in two steps, and its value from the second. */
function stepsOf(call: AggregateCall, ids: Ids) {
  const fold = foldOf(call);
  if (!fold || fold === 'last') return undefined;
  const { name, type } = call.column;
  const partial = { ...call, column: ids.column(name, type) };
  const adds = fold === 'count' || fold === 'sum';
  const widens = adds && type.kind === 'int8';
  const final: AggregateCall = {
    column: ids.column(name, widens ? numeric(MAX_NUMERIC_PRECISION, 0) : type),
    signature: adds ? `sum(${type.kind})` : call.signature,
    args: [reference(partial.column)],
    distinct: false,
  };
  const merged = reference(final.column);
  const total: Expr = widens ? { kind: 'cast', type, explicit: false, args: [merged] } : merged;
  const value: Expr =
    fold === 'count' ? { kind: 'coalesce', type, args: [total, literal(INT8, 0n)] } : total;
  return { partial, final, value };
}

function isGroupedBy(part: Plan, needed: ReadonlySet<ColumnId>): boolean {
  if (part.kind !== 'scan') return false;
  const isNeeded = (field: number) =>
    part.columns.some((column) => column.field === field && needed.has(column.id));
  return part.table.key?.every(isNeeded) ?? false;
}

export function withPartialAbsorbed(
  node: AggregateNode,
  context: AbsorptionContext,
): Plan | undefined {
  const block = blockOf(node.input);
  if (!block.sources.some((source) => soleConnector(source, context))) return undefined;
  const { keys, calls } = groupingOver(node, block);
  const computed = [...keys, ...calls.flatMap(expressionsOfCall), ...block.conditions];
  if (isCorrelated(node) || !computed.every(isPortable)) return undefined;
  const { parts, conditions } = partsOf(block, context);

  const groupedAt = (part: Plan): Plan | undefined => {
    const isOwn = (call: AggregateCall) => expressionsOfCall(call).every((e) => isOver(e, part));
    const steps = calls.map((call) => (isOwn(call) ? stepsOf(call, context.ids) : undefined));
    const kept = calls.filter((_, place) => !steps[place]);
    if (!kept.every(ignoresRepeats)) return undefined;
    const needed = new Set<ColumnId>();
    for (const expr of [...keys, ...conditions, ...kept.flatMap(expressionsOfCall)])
      referencesOf(expr, needed);
    const by = columnsOf(part).filter(({ id }) => needed.has(id));
    // With no keys there would be a row even for an empty input.
    if (by.length === 0 || isGroupedBy(part, needed)) return undefined;
    const partials = steps.flatMap((step) => step?.partial ?? []);
    const scan = offer(
      { kind: 'aggregate', input: part, keys: by.map(passThrough), aggregates: partials },
      context,
      MAX_SHARE,
    );
    if (!scan) return undefined;
    const sources = parts.map((each) => (each === part ? scan : each));
    const final: Plan = {
      kind: 'aggregate',
      input: withFiltersPushed(joinOf(sources, conditions)),
      keys: node.keys.map(({ column }, place) => ({ column, expr: nth(keys, place) })),
      aggregates: calls.map((call, place) => steps[place]?.final ?? call),
    };
    return project(final, [
      ...node.keys.map(({ column }) => passThrough(column)),
      ...calls.map(({ column }, place) => ({
        column,
        expr: steps[place]?.value ?? reference(column),
      })),
    ]);
  };

  for (const part of parts) {
    const grouped = soleConnector(part, context) && groupedAt(part);
    if (grouped) return grouped;
  }
  return undefined;
}
