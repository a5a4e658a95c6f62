/** Refuses the dates whose meaning depends on where they were written, in a body of any format. */
import { sqlError } from '../../catalog/errors.ts';
import { baseOf, isNested, someType, type SqlType } from '../../catalog/types.ts';
import { parseArray } from '../../catalog/values/array.ts';
import { DAY_AND_MONTH } from '../../catalog/values/calendar.ts';
import { splitRecord } from '../../catalog/values/record.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Compiled } from '../exec/direct/evaluator.ts';
import { nth } from '../plan/build.ts';
import { placesByName } from '../sql/functions/records.ts';

const isDated = ({ kind }: SqlType) => /^(date|timestamp(tz)?)$/.test(kind);

function refuse(text: Value): void {
  const date = typeof text === 'string' && DAY_AND_MONTH.exec(text.trimStart());
  if (!date) return;
  throw sqlError('invalidDatetimeFormat', `the date "${date[0]}" does not begin with its year`, {
    hint: 'Write dates as 2024-01-31, so that no day is taken for a month.',
  });
}

/** Looks at each text within a value of type `from` that is to become a date. */
function refuseWithin(value: Value, from: SqlType, to: SqlType): void {
  if (value === null || !someType(to, isDated)) return;
  const isText = from.kind === 'text';
  if (to.kind === 'array' && (isText || from.kind === 'array')) {
    const elements = isText ? parseArray(value as string, (text) => text) : (value as Value[]);
    for (const element of elements) refuseWithin(element, baseOf(from), to.element);
  } else if (to.kind === 'record' && isText) {
    splitRecord(value as string, to.fields.length).forEach((text, place) =>
      refuseWithin(text, from, nth(to.fields, place).type),
    );
  } else if (to.kind === 'record' && from.kind === 'record') {
    placesByName(from.fields, to.fields).forEach((source, place) => {
      const [part = null, field] = [(value as Value[])[source], from.fields[source]];
      if (field) refuseWithin(part, field.type, nth(to.fields, place).type);
    });
  } else if (isText) refuse(value);
}

/** The conversion, which looks first at any text that is to become a date. */
export function refusingLocalDates(convert: Compiled, from: SqlType, to: SqlType): Compiled {
  if (!someType(from, ({ kind }) => kind === 'text') || !someType(to, isDated)) return convert;
  return (row, environment) => {
    if (isNested(to)) refuseWithin(row[0] ?? null, from, to);
    else refuse(row[0] ?? null);
    return convert(row, environment);
  };
}
