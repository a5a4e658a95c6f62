/** Reads constants such as `INTERVAL '1.5' DAY` and `INTERVAL '2:03' MINUTE TO SECOND`. */
import type { TypeCast } from 'libpg-query';
import { INTERVAL, UNKNOWN } from '../../../catalog/types.ts';
import type { Interval } from '../../../catalog/values/value.ts';
import { literal } from '../../plan/build.ts';
import type { Expr, LiteralExpr } from '../../plan/nodes.ts';
import { atNode, match, namesOf, required } from '../parse.ts';
import type { Coercer } from './coerce.ts';
import { modifiersOf } from './type-names.ts';

/** The grammar's bit for each field, the smallest field first. */
const FIELD_BITS = { second: 12, minute: 11, hour: 10, day: 3, month: 1, year: 2 };
type Field = keyof typeof FIELD_BITS;

/** Drops what is smaller than the field. Seconds are rounded to `digits` decimals. */
function truncate({ months, days, micros }: Interval, field: Field, digits: number): Interval {
  if (field === 'year') return { months: months - (months % 12), days: 0, micros: 0n };
  if (field === 'month') return { months, days: 0, micros: 0n };
  if (field === 'day') return { months, days, micros: 0n };
  const unit = { hour: 3_600_000_000n, minute: 60_000_000n, second: 10n ** BigInt(6 - digits) }[
    field
  ];
  const half = field === 'second' ? unit / 2n : 0n;
  return { months, days, micros: ((micros + (micros < 0n ? -half : half)) / unit) * unit };
}

/** Nothing, unless the cast is of a string to an interval with fields or a precision. */
export function bindIntervalWithFields(written: TypeCast, coercer: Coercer): Expr | undefined {
  const type = required(written.typeName);
  const text = match(written.arg, 'A_Const')?.sval?.sval;
  if (namesOf(type.names).at(-1) !== 'interval' || type.arrayBounds) return undefined;
  const [mask = 0, digits = 6] = modifiersOf(type);
  const fields = (Object.keys(FIELD_BITS) as Field[]).filter(
    (each) => mask & (1 << FIELD_BITS[each]),
  );
  const [smallest] = fields;
  if (text === undefined || !smallest) return undefined;
  // A last number with no unit counts the smallest field.
  let spelled = text.replace(/(?<=^|\s)[+-]?[\d.]+\s*$/, `$& ${smallest}`);
  if (smallest === 'hour')
    spelled = spelled.replace(/^\s*[+-]?\d+(?=\s+[+-]?[\d.]+\s+hour$)/, '$& day');
  if (fields.join() === 'second,minute')
    spelled = spelled.replace(/(?<![\d:])\d+:\d+(?![\d:.])/, '0:$&');
  const untyped = coercer.locate(literal(UNKNOWN, spelled), atNode(written.arg));
  const { value } = coercer.cast(untyped, INTERVAL) as LiteralExpr;
  return literal(INTERVAL, truncate(value as Interval, smallest, Math.min(digits, 6)));
}
