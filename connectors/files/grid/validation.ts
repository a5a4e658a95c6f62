/** Finds the line and column of a value that its target cannot take. The kernel's casts name neither. */
import { type ErrorFields, sqlError } from '../../../catalog/errors.ts';
import { type SqlType, TEXT } from '../../../catalog/types.ts';
import type { TextSettings } from '../../../catalog/values/value.ts';
import { castValue } from '../../../engine/sql/casts.ts';
import { itemAt } from '../columns.ts';
import { type Reading, respeller } from '../inference/profile.ts';
import { ISO_SPELLINGS } from '../inference/spellings.ts';
import { blameCell } from './evidence.ts';
import type { RowObserver, Target } from './grid.ts';

export interface Check {
  readonly targets: readonly Target[];
  readonly readings: readonly Reading[];
  readonly places: readonly number[];
  /** Looks for a NULL in a target that refuses them, and for nothing else. */
  readonly nulls: boolean;
}

export interface BadValue {
  readonly row: number;
  readonly error: ErrorFields;
}

/** Matches some of the values that a type is sure to take, or is undefined if it takes any. */
function validPattern(type: SqlType): string | undefined {
  switch (type.kind) {
    case 'text':
      return type.length === undefined ? undefined : `\\w{1,${type.length}}`;
    case 'int2':
    case 'int4':
    case 'int8':
      return `-?\\d{1,${{ int2: 4, int4: 9, int8: 18 }[type.kind]}}`;
    case 'float4':
    case 'float8':
      return '-?\\d{1,18}(?:\\.\\d{1,18})?';
    case 'numeric': {
      const whole = type.precision - type.scale;
      if (whole < 1 || type.scale < 1) return whole < 1 ? '(?!)' : `-?\\d{1,${whole}}`;
      return `-?\\d{1,${whole}}(?:\\.\\d{1,${type.scale}})?`;
    }
    case 'bool':
      return '(?:t|f|true|false)';
    default:
      return ISO_SPELLINGS.find((spelling) => spelling.type.kind === type.kind)?.pattern ?? '(?!)';
  }
}

export function checkValues({ targets, readings, places, nulls }: Check, settings: TextSettings) {
  const faults = targets.map((): BadValue | undefined => undefined);
  const respellers = readings.map(respeller);
  const observer: RowObserver = {
    observe(cells, where, row) {
      for (const [target, { name, type, notNull }] of targets.entries()) {
        if (faults[target]) continue;
        try {
          const text = itemAt(respellers, target)(cells[itemAt(places, target)] ?? null);
          if (nulls && notNull && text === null) {
            throw sqlError('notNullViolation', 'null value violates not-null constraint');
          }
          if (!nulls && text !== null)
            castValue(text, { from: TEXT, to: type, explicit: false }, settings);
        } catch (thrown) {
          faults[target] = { row, error: blameCell(thrown, cells, row, where, name) };
        }
      }
    },
  };
  function settled(): (string | undefined)[] {
    const patterns: (string | undefined)[] = [];
    for (const [target, { type }] of targets.entries()) {
      const { mark, dateFormat } = itemAt(readings, target);
      if (!faults[target])
        patterns[itemAt(places, target)] = mark || dateFormat ? '(?!)' : validPattern(type);
    }
    return patterns;
  }
  return { observer: nulls ? observer : { ...observer, settled }, faults };
}
