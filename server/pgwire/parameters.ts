/** Turns the parameters of a Bind message into constants. */
import { arrayOf, referenceName, type SqlType, UNKNOWN } from '../../catalog/types.ts';
import { parseArray } from '../../catalog/values/array.ts';
import { parseValue } from '../../catalog/values/parse.ts';
import type { TextSettings } from '../../catalog/values/value.ts';
import { literal } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { decodeBinary } from '../../engine/results/postgres-binary.ts';
import { decimalLiteral } from '../../engine/sql/bind/literals.ts';
import { asNumeric, widerOf } from '../../engine/sql/functions/numeric-types.ts';
import { decodeText } from './inbox.ts';

/** The type that keeps all the digits that were sent, where `numeric` alone would round some. */
function exactType(type: SqlType, text: string): SqlType {
  if (type.kind === 'numeric') return decimalLiteral(text.trim())?.type ?? type;
  if (type.kind !== 'array' || type.element.kind !== 'numeric') return type;
  const [first, ...rest] = parseArray(text, (item) => item).flatMap((item) =>
    typeof item === 'string' ? asNumeric(exactType(type.element, item)) : [],
  );
  return first ? arrayOf(rest.reduce((a, b) => widerOf(a, b), first)) : type;
}

export function parameterOf(
  type: SqlType,
  bytes: Buffer | null,
  isBinary: boolean,
  settings: TextSettings,
): Expr {
  if (bytes === null) return literal(type, null);
  if (isBinary) {
    const decoded = decodeBinary(type, bytes);
    return literal(decoded.type, decoded.value);
  }
  const text = decodeText(bytes);
  // The name of a table or a type is looked up where it is cast.
  if (referenceName(type) && !/^\d+$/.test(text)) return literal(UNKNOWN, text);
  const exact = exactType(type, text);
  return literal(exact, parseValue(exact, text, settings));
}
