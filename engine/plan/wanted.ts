/** Combines and describes what is wanted of a record. */
import { baseOf, type SqlType } from '../../catalog/types.ts';
import type { SomeFields, Wanted } from './nodes.ts';

export const NOTHING: SomeFields = { fields: {} };
export const TESTED: SomeFields = { fields: {}, isTested: true };

export function united(a: Wanted, b: Wanted): Wanted {
  if (a === 'all' || b === 'all') return 'all';
  const fields = { ...a.fields };
  for (const [key, wanted] of Object.entries(b.fields))
    fields[Number(key)] = united(fields[Number(key)] ?? NOTHING, wanted ?? NOTHING);
  return a.isTested || b.isTested ? { fields, isTested: true } : { fields };
}

/** In its plainest form, or nothing if no part of the type is left out. */
export function someOf(type: SqlType, wanted: Wanted): SomeFields | undefined {
  const base = baseOf(type);
  if (wanted === 'all' || base.kind !== 'record') return undefined;
  const parts = base.fields.flatMap((field, place) => {
    const part = wanted.fields[place];
    return part ? [[place, someOf(field.type, part) ?? 'all'] as const] : [];
  });
  const wholes = parts.filter(([, part]) => part === 'all');
  return wholes.length === base.fields.length
    ? undefined
    : { ...wanted, fields: Object.fromEntries(parts) };
}

/** As `{sku, part{name}}`. */
export function describeWanted(type: SqlType, wanted: Wanted = 'all'): string {
  const base = baseOf(type);
  if (wanted === 'all' || base.kind !== 'record') return '';
  const names = base.fields.flatMap((field, place) => {
    const part = wanted.fields[place];
    return part ? field.name + describeWanted(field.type, part) : [];
  });
  return `{${names.join(', ')}}`;
}
