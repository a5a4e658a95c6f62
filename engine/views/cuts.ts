/**
 * Cuts the rows that a block asks for into the part that a view can answer and the rest, by ranges
 * of columns: those that the view's conditions name, and those that its keys put into buckets.
 */
import type { TextSettings } from '../../catalog/values/value.ts';
import type { Block } from '../plan/blocks.ts';
import { type Ids, nth, reference } from '../plan/build.ts';
import type { ColumnId, Expr, Plan, ScanNode } from '../plan/nodes.ts';
import { referencesOf } from '../plan/traverse.ts';
import { type Buckets, bucketsWithin } from './buckets.ts';
import { restatedOver } from './matching.ts';
import { type Shape, sourceColumn } from './shape.ts';
import {
  both,
  everything,
  isAmong,
  isEmpty,
  isWithin,
  orOutside,
  type ValueSet,
  valuesByColumn,
  valuesPassing,
  without,
} from './value-sets.ts';

/** A long list of values is no range worth cutting. */
const MAX_RANGES = 16;

/** Each row of the block is in just one of these. */
export interface Cut {
  readonly covered: Block;
  readonly remainders: readonly Block[];
  /** The cut holds if none of these has a row. */
  readonly disproofs: readonly Plan[];
}

/** Conditions on one column. */
interface Axis {
  readonly id: ColumnId;
  readonly asked: readonly Expr[];
  /** As the view can test it, and as the table can. */
  readonly covered: readonly Expr[];
  readonly inside: readonly Expr[];
  /** Nothing, if no row is left. */
  readonly outside?: Expr;
  readonly disproof?: Plan;
}

/** The scans, with the columns that the view's conditions name and the query does not. */
function widened(shape: Shape, scans: readonly ScanNode[], ids: Ids): ScanNode[] {
  const named = new Set(shape.conditions.flatMap((condition) => [...referencesOf(condition)]));
  return scans.map((scan, source) => {
    const added = nth(shape.tables, source).columns.flatMap(({ id, name, type }, field) =>
      named.has(sourceColumn(source, id)) && !scan.columns.some((own) => own.field === field)
        ? { ...ids.column(name, type), field }
        : [],
    );
    return { ...scan, columns: [...scan.columns, ...added] };
  });
}

function finest(all: readonly (Buckets | undefined)[]): Buckets | undefined {
  return all.reduce((a, b) => (!a || (b && !isWithin(b.values, a.values)) ? b : a), undefined);
}

/** Nothing, where the view has none of the rows. `paired` are the scans of the view's tables. */
export function cutOf(
  shape: Shape,
  paired: readonly ScanNode[],
  block: Block,
  settings: TextSettings,
  ids: Ids,
): Cut | undefined {
  const scans = widened(shape, paired, ids);
  const fromView = restatedOver(shape, scans, ids);
  const [own, keys] = [shape.conditions.map(fromView), shape.keys.map(fromView)];
  const [askedFor, heldOf] = [valuesByColumn(block.conditions), valuesByColumn(own)];
  const columnOf = new Map([...own, ...block.conditions].map((c) => [c, valuesPassing(c)?.[0]]));
  const on = (id: ColumnId, conditions: readonly Expr[]) =>
    conditions.filter((condition) => columnOf.get(condition) === id);
  const axes: Axis[] = [];
  for (const [source, scan] of scans.entries()) {
    for (const column of scan.columns) {
      const { id, type, field } = column;
      if (!askedFor.has(id) && !heldOf.has(id)) continue;
      const [asked, held] = [askedFor, heldOf].map((sets) => sets.get(id) ?? everything(type)) as [
        ValueSet,
        ValueSet,
      ];
      const isKey = keys.some((key) => key.kind === 'column' && key.id === id);
      const isTestable = isKey || isWithin(held, asked);
      if (isTestable && !heldOf.has(id)) continue;
      if (!isTestable && asked.ranges.length > MAX_RANGES) continue;
      // A bucket may reach out of the range, where the view holds none of its rows.
      const allowed = orOutside(asked, held);
      const buckets = isTestable
        ? undefined
        : finest(keys.map((key) => bucketsWithin(key, id, allowed, settings, ids)));
      const covered = both(held, buckets?.values ?? asked);
      const rest = without(asked, covered);
      if (isEmpty(covered) || rest.ranges.length > 2 * MAX_RANGES) return undefined;
      const { notNull } = nth(nth(shape.tables, source).columns, field);
      const left = { ...rest, hasNull: rest.hasNull && !notNull };
      const conditions = on(id, block.conditions);
      axes.push({
        id,
        asked: conditions,
        covered: [...on(id, own), ...(buckets ? [buckets.condition] : conditions)],
        inside: isEmpty(left) ? conditions : [isAmong(reference(column), covered)],
        outside: isEmpty(left) ? undefined : isAmong(reference(column), left),
        disproof: buckets?.disproof,
      });
    }
  }
  const sources = block.sources.map(
    (source) => scans[paired.indexOf(source as ScanNode)] ?? source,
  );
  const others = block.conditions.filter(
    (each) => !axes.some(({ id }) => id === columnOf.get(each)),
  );
  const within = (conditions: readonly Expr[]): Block => ({
    ...block,
    sources,
    conditions: [...conditions, ...others],
  });
  const remainders = axes.flatMap(({ outside }, place) => {
    const before = axes.slice(0, place).flatMap(({ inside }) => inside);
    const after = axes.slice(place + 1).flatMap(({ asked }) => asked);
    return outside ? within([...before, outside, ...after]) : [];
  });
  return {
    covered: within(axes.flatMap(({ covered }) => covered)),
    remainders,
    disproofs: axes.flatMap(({ disproof }) => disproof ?? []),
  };
}
