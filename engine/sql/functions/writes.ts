/** Functions behind the statements that write rows. No call can spell their names. */
import { type ErrorFields, SqlError, sqlError, unsupported } from '../../../catalog/errors.ts';
import { BOOL, type SqlType } from '../../../catalog/types.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import type { TextSettings, Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { type FunctionDefinition, sameAsFirst, scalar } from './definition.ts';

const MAX_SHOWN_CHARACTERS = 64;
const MAX_ARRAY_LENGTH = 2 ** 24;

/** Values as the detail of an error lists them. */
export function showValues(
  types: readonly SqlType[],
  values: readonly Value[],
  settings: TextSettings,
  maxCharacters = Infinity,
): string {
  const shown = values.map((value, place) => {
    const text = value === null ? 'null' : formatValue(nth(types, place), value, settings);
    const kept = [...text].slice(0, maxCharacters).join('');
    return kept === text ? text : `${kept}...`;
  });
  return `(${shown.join(', ')})`;
}

/** `fault` is an error's fields as JSON. The row is left empty for a role that may not see it. */
export function rejectedRow(
  fault: string,
  types: readonly SqlType[],
  row: readonly Value[],
  settings: TextSettings,
): SqlError {
  const shown = showValues(types, row, settings, MAX_SHOWN_CHARACTERS);
  const fields = JSON.parse(fault) as ErrorFields;
  const detail = row.length > 0 ? `Failing row contains ${shown}.` : fields.detail;
  return new SqlError({ ...fields, detail });
}

export const writes: readonly FunctionDefinition[] = [
  scalar(':reject_row(...any)', BOOL, {
    evaluate([fault, ...row]: [string, ...Value[]], { argumentTypes, settings }) {
      throw rejectedRow(fault, argumentTypes.slice(1), row, settings);
    },
    acceptsNull: true,
    volatile: true,
  }),
  scalar(':with_element(T[], int4, T)', sameAsFirst, {
    evaluate([array, index, element]: [Value[] | null, number | null, Value]) {
      if (index === null) {
        throw sqlError('nullValueNotAllowed', 'array subscript in assignment must not be null');
      }
      const elements = array ?? [];
      if (index < 1 || (index > 1 && elements.length === 0)) {
        throw unsupported('an array that does not start at 1');
      }
      if (index > MAX_ARRAY_LENGTH) {
        const message = `array size exceeds the maximum allowed (${MAX_ARRAY_LENGTH})`;
        throw sqlError('programLimitExceeded', message);
      }
      return Array.from({ length: Math.max(elements.length, index) }, (_, place) =>
        place === index - 1 ? element : (elements[place] ?? null),
      );
    },
    acceptsNull: true,
  }),
];
