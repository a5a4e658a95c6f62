/** Brings a file's records to a column's type. Like its columns, their fields are matched by name. */
import { sqlError } from '../../../catalog/errors.ts';
import { baseOf, sameType, spelledOut, type SqlType } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { becomesJson, BY_NAME, placesByName } from '../functions/records.ts';
import { canCast } from './coerce.ts';

/** Fails unless the values can be loaded, and says whether a plain cast would do that. */
function isInPlace(from: SqlType, to: SqlType, path: string): boolean {
  if (from.kind === 'array' && to.kind === 'array')
    return isInPlace(from.element, to.element, path);
  if (becomesJson(from, to)) return false;
  if (from.kind !== 'record' || to.kind !== 'record') {
    if (canCast(from, to, baseOf(from).kind === 'text' ? 'explicit' : 'assignment')) return true;
    const message = `"${path}" is of type ${spelledOut(to)}, but the data has type ${spelledOut(from)}`;
    throw sqlError('datatypeMismatch', message);
  }
  const places = placesByName(from.fields, to.fields);
  const [unfilled, stray] = [
    to.fields[places.indexOf(-1)],
    from.fields.find((_, place) => !places.includes(place)),
  ];
  // Either alone is ordinary. Together they are most likely one name spelled in two ways.
  if (unfilled && stray) {
    const message = `the data for "${path}" lacks the field "${unfilled.name}", and has a field "${stray.name}" instead`;
    throw sqlError('datatypeMismatch', message);
  }
  const plain = to.fields.map(({ name, type }, place) => {
    const source = nth(places, place);
    return (
      source >= 0 &&
      isInPlace(nth(from.fields, source).type, type, `${path}.${name}`) &&
      source === place
    );
  });
  return !stray && plain.every(Boolean);
}

/** Nothing, for a value that has no records. */
export function matchedByName(value: Expr, type: SqlType, column: string): Expr | undefined {
  if (baseOf(value.type).kind !== 'record') return undefined;
  if (sameType(value.type, type)) return value;
  return isInPlace(value.type, type, column)
    ? { kind: 'cast', type, args: [value], explicit: false }
    : { kind: 'call', signature: BY_NAME, type, args: [value] };
}
