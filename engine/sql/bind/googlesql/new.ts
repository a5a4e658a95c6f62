/** Binds `NEW Point(3 AS x, 5 AS y)`, which makes a value of a message's type (F1 Query §7.2). */
import { sqlError } from '../../../../catalog/errors.ts';
import { type SqlType, typeName } from '../../../../catalog/types.ts';
import { literal, nth } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import { Decoder } from '../../../protobuf/decoder.ts';
import { layoutOf } from '../../../protobuf/messages.ts';
import { meantBy } from '../../identifiers.ts';
import { recordFrom } from '../records.ts';
import type { Binder } from '../scope.ts';

/** `args` has each field's name, and then its value. The others are as if the bytes lacked them. */
export function bindNew(type: SqlType, args: readonly Expr[], binder: Binder): Expr {
  const layout = layoutOf(type, binder.environment);
  if (!layout || type.kind !== 'record')
    throw sqlError('wrongObjectType', `NEW needs a loaded message, which ${typeName(type)} is not`);
  const blank = new Decoder(layout).decode(new Uint8Array(0));
  const values = type.fields.map((field, place): Expr => literal(field.type, blank[place] ?? null));
  const taken = new Set<number>();
  for (let at = 0; at < args.length; at += 2) {
    const written = nth(args, at);
    const name =
      written.kind === 'literal' && typeof written.value === 'string' ? written.value : '';
    const exact = layout.fields.filter((each) => each.name === name);
    const [field, another] = exact.length > 0 ? exact : meantBy(name.toLowerCase(), layout.fields);
    if (!field || another)
      throw sqlError('undefinedColumn', `message ${layout.name} has no field "${name}"`);
    if (taken.has(field.number))
      throw sqlError(
        'duplicateColumn',
        `field "${name}", or another of its oneof, is already given`,
      );
    for (const number of [field.number, ...(field.rivals ?? [])]) taken.add(number);
    const place = layout.fields.indexOf(field);
    const value = binder.coercer.assign(nth(args, at + 1), nth(type.fields, place));
    values[place] = { kind: 'coalesce', type: value.type, args: [value, nth(values, place)] };
  }
  return recordFrom(type, values);
}
