/** Binds what follows `OVER`: the partition, the order and the frame. */
import type { Node, WindowDef } from 'libpg-query';
import { sqlError, unsupported } from '../../../catalog/errors.ts';
import {
  FLOAT8,
  INT8,
  INTERVAL,
  isFloat,
  isInteger,
  type SqlType,
  TIMESTAMP,
  typeName,
} from '../../../catalog/types.ts';
import { intervalSpan } from '../../../catalog/values/compare.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr, FrameBound, LiteralExpr, Window } from '../../plan/nodes.ts';
import { constantValue } from '../fold.ts';
import { asNumeric, numericOf } from '../functions/numeric-types.ts';
import { at, atNode, required } from '../parse.ts';
import { bindSortKeys, requireComparable } from './ordering.ts';
import { forClause, type Scope } from './scope.ts';

/** The grammar's bits in `frameOptions`. Each bound's bit for the end is twice that for the start. */
const FRAME = {
  written: 0x1,
  rows: 0x4,
  groups: 0x8,
  unboundedPreceding: 0x20,
  currentRow: 0x200,
  offsetPreceding: 0x800,
  excludeCurrentRow: 0x8000,
  excludeGroup: 0x10000,
  excludeTies: 0x20000,
};

/** The definition with what it takes from a named window filled in. */
function resolve(written: WindowDef, earlier: readonly WindowDef[], isUse: boolean): WindowDef {
  const name = (isUse && written.name) || written.refname;
  if (!name) return written;
  const place = earlier.findIndex((each) => each.name === name);
  if (place < 0) throw sqlError('undefinedObject', `window "${name}" does not exist`, at(written));
  const base = resolve(nth(earlier, place), earlier.slice(0, place), false);
  if (isUse && written.name) return base;
  const problem = [
    written.partitionClause && `cannot override PARTITION BY clause of window "${name}"`,
    written.orderClause &&
      base.orderClause &&
      `cannot override ORDER BY clause of window "${name}"`,
    required(base.frameOptions) & FRAME.written &&
      `cannot copy window "${name}" because it has a frame clause`,
  ].find(Boolean);
  if (problem) throw sqlError('windowingError', problem, at(written));
  return {
    ...written,
    partitionClause: base.partitionClause,
    orderClause: written.orderClause ?? base.orderClause,
  };
}

/** The types of a `RANGE` frame's key and offsets, with room to add one to the other. */
function rangeTypes(key: Expr, offsets: readonly Expr[], scope: Scope): [SqlType, SqlType] {
  const { type } = key;
  if (offsets.every((offset) => ['interval', 'time', 'unknown'].includes(offset.type.kind))) {
    if (type.kind === 'date') return [TIMESTAMP, INTERVAL];
    if (type.kind === 'timestamp' || type.kind === 'timestamptz') return [type, INTERVAL];
    if (type.kind === 'time' || type.kind === 'interval') return [INTERVAL, INTERVAL];
  }
  const common = scope.binder.coercer.commonType([key, ...offsets]);
  if (common && (isFloat(common) || common.kind === 'quotient')) return [FLOAT8, FLOAT8];
  if (common && (isInteger(common) || (common.kind === 'numeric' && !isInteger(type)))) {
    const wide =
      common.kind === 'int4' || common.kind === 'int2'
        ? INT8
        : numericOf(38, asNumeric(common).scale);
    return [wide, wide];
  }
  const types = `column type ${typeName(type)} and offset type ${typeName(nth(offsets, 0).type)}`;
  throw unsupported(`RANGE with an offset for ${types}`);
}

/** What offsets are counted in. A time of day has no use for an interval's months and days. */
interface Measure {
  readonly type: SqlType;
  readonly isWithinDay?: boolean;
}

function constantOffset(
  offset: Expr,
  { type, isWithinDay }: Measure,
  node: Node,
  { binder }: Scope,
): LiteralExpr {
  let value = constantValue(
    binder.coercer.assign(offset, { name: 'frame offset', type }),
    binder.environment,
  );
  if (value === undefined) throw unsupported('a frame offset that is not a constant', atNode(node));
  // A parameter has no value while its statement is only being described.
  if (value === null && !(offset.kind === 'literal' && offset.parameter)) {
    throw sqlError('nullValueNotAllowed', 'frame offset must not be null');
  }
  if (value && isWithinDay) value = { ...(value as Interval), months: 0, days: 0 };
  const size = value && type.kind === 'interval' ? intervalSpan(value as Interval) : value;
  if (Number(size) >= 0) return literal(type, value);
  throw sqlError('invalidWindowOffset', 'frame offset must not be negative');
}

export function bindWindow(use: WindowDef, outer: Scope): Window {
  const { binder } = outer;
  const written = resolve(use, outer.namedWindows ?? [], true);
  const scope = { ...outer, windows: undefined, clause: 'window definitions' };
  const partition = (written.partitionClause ?? []).map((key) =>
    requireComparable(binder.expr(key, scope), scope),
  );
  let order = bindSortKeys(written.orderClause, undefined, scope);
  const has = (bit: number) => (required(written.frameOptions) & bit) !== 0;
  if (!has(FRAME.written)) return { partition, order };

  const unit = has(FRAME.rows) ? 'rows' : has(FRAME.groups) ? 'groups' : 'range';
  if (unit === 'groups' && order.length === 0) {
    throw sqlError('windowingError', 'GROUPS mode requires an ORDER BY clause', at(use));
  }
  const nodes = [written.startOffset, written.endOffset];
  const offsets = nodes.map((node) => node && binder.expr(node, forClause(scope, 'window frames')));
  const given = offsets.filter((offset) => offset !== undefined);
  let measure: Measure = { type: INT8 };
  if (unit === 'range' && given.length > 0) {
    const [key, second] = order;
    if (!key || second) {
      const message = 'RANGE with offset PRECEDING/FOLLOWING requires exactly one ORDER BY column';
      throw sqlError('windowingError', message, at(use));
    }
    const types = rangeTypes(key.expr, given, scope);
    order = [{ ...key, expr: binder.coercer.cast(key.expr, types[0]) }];
    measure = { type: types[1], isWithinDay: key.expr.type.kind === 'time' };
  }
  const bound = (side: 0 | 1): FrameBound => {
    if (has(FRAME.currentRow << side)) return { direction: 'current row' };
    const precedes = has((FRAME.unboundedPreceding | FRAME.offsetPreceding) << side);
    const [offset, node] = [offsets[side], nodes[side]];
    return {
      direction: precedes ? 'preceding' : 'following',
      offset: offset && node && constantOffset(offset, measure, node, scope),
    };
  };
  const exclusions = [
    [FRAME.excludeCurrentRow, 'current row'],
    [FRAME.excludeGroup, 'group'],
    [FRAME.excludeTies, 'ties'],
  ] as const;
  const exclude = exclusions.find(([bit]) => has(bit))?.[1];
  return { partition, order, frame: { unit, start: bound(0), end: bound(1), exclude } };
}
