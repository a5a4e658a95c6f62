/** Refuses the dates whose meaning depends on where they were written, in a body of any format. */
import { sqlError } from '../../catalog/errors.ts';
import type { SqlType } from '../../catalog/types.ts';
import { DAY_AND_MONTH } from '../../catalog/values/calendar.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Compiled } from '../exec/direct/evaluator.ts';

function kindOfElements(type: SqlType): string {
  return (type.kind === 'array' ? type.element : type).kind;
}

function refuse(text: Value): void {
  const date = typeof text === 'string' && DAY_AND_MONTH.exec(text.trimStart());
  if (!date) return;
  throw sqlError('invalidDatetimeFormat', `the date "${date[0]}" does not begin with its year`, {
    hint: 'Write dates as 2024-01-31, so that no day is taken for a month.',
  });
}

/** The conversion, which looks first at any text that is to become a date. */
export function refusingLocalDates(convert: Compiled, from: SqlType, to: SqlType): Compiled {
  if (kindOfElements(from) !== 'text' || !/^(date|timestamp(tz)?)$/.test(kindOfElements(to)))
    return convert;
  return (row, environment) => {
    const value = row[0] ?? null;
    if (to.kind !== 'array') refuse(value);
    else if (typeof value === 'string') value.split(/[{,"]/).forEach(refuse);
    else (value as Value[] | null)?.forEach(refuse);
    return convert(row, environment);
  };
}
