/** The kinds of value that a setting can have, each with how it is read and shown. */
import { SqlError, unsupported } from '../catalog/errors.ts';
import { INTERVAL, type SqlType, TIMESTAMPTZ } from '../catalog/types.ts';
import { compareValues } from '../catalog/values/compare.ts';
import { formatValue } from '../catalog/values/format.ts';
import { parseValue } from '../catalog/values/parse.ts';
import type { Value } from '../catalog/values/value.ts';

export interface Setting<T> {
  readonly initial: T;
  /** Returns nothing for text that is no value of this setting. */
  read(text: string): T | undefined;
  show(value: T): string;
  readonly hint?: string;
}

function missingValue(text: string) {
  return unsupported(`the setting's value "${text}"`);
}

/** The first choice is the default. Those in `missing` are refused as unsupported. */
export function choice<const T extends string>(
  choices: readonly [T, ...T[]],
  missing: readonly string[] = [],
) {
  return {
    initial: choices[0],
    read(text) {
      if (missing.includes(text.toLowerCase())) throw missingValue(text);
      return choices.find((each) => each === text.toLowerCase());
    },
    show: (value: T) => value,
    hint: `Available values: ${choices.join(', ')}.`,
  } satisfies Setting<T>;
}

export function toggle(initial: boolean): Setting<boolean> {
  return {
    initial,
    read(text) {
      if (/^(on|t|true|y|yes|1)$/i.test(text)) return true;
      return /^(off|f|false|n|no|0)$/i.test(text) ? false : undefined;
    },
    show: (value) => (value ? 'on' : 'off'),
    hint: 'Available values: on, off.',
  };
}

export function integer(initial: number, least: number, most: number): Setting<number> {
  return {
    initial,
    read(text) {
      const value = /^\s*[+-]?\d+\s*$/.test(text) ? Number(text) : NaN;
      return value >= least && value <= most ? value : undefined;
    },
    show: String,
    hint: `Give a whole number from ${least} to ${most}.`,
  };
}

export function words(initial: string): Setting<string> {
  return { initial, read: (text) => text, show: (value) => value };
}

const MILLISECONDS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000, ms: 1, us: 0.001 };

/** In milliseconds. */
export const duration: Setting<number> = {
  initial: 0,
  read(text) {
    const [, amount, unit = 'ms'] =
      /^\s*(\d+\.?\d*|\.\d+)\s*(d|h|min|s|ms|us)?\s*$/.exec(text) ?? [];
    const total = Math.round(Number(amount) * MILLISECONDS[unit as keyof typeof MILLISECONDS]);
    return total < 2 ** 31 ? total : undefined;
  },
  show(total) {
    const [unit = '', size = 1] =
      Object.entries(MILLISECONDS).find(([, ms]) => total % ms === 0) ?? [];
    return total === 0 ? '0' : `${total / size}${unit}`;
  },
  hint: 'Valid units are "us", "ms", "s", "min", "h" and "d".',
};

/** In bytes, where a kB is 1024 of them. Nothing, for text that is no size. */
export function readSize(text: string): number | undefined {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?) ?(?:([kmgt])i?b?|b)?$/i.exec(text) ?? [];
  if (amount === undefined) return undefined;
  return Math.floor(Number(amount) * 1024 ** ['', 'k', 'm', 'g', 't'].indexOf(unit.toLowerCase()));
}

/** In bytes. Both bounds are sizes too. */
export function size(initial: string, least: string, most: string): Setting<number> {
  const [first = 0, low = 0, high = 0] = [initial, least, most].map(readSize);
  return {
    initial: first,
    read(text) {
      const bytes = readSize(text.trim()) ?? NaN;
      return bytes >= low && bytes <= high ? bytes : undefined;
    },
    show(bytes) {
      const power = [3, 2, 1].find((each) => bytes % 1024 ** each === 0) ?? 0;
      return `${bytes / 1024 ** power}${['B', 'kB', 'MB', 'GB'][power]}`;
    },
    hint: `Give a size from ${least} to ${most}.`,
  };
}

const UTC = { timezone: 'UTC' };

/** A value of an SQL type, kept as its text in UTC. The empty string means that it is unset. */
function optional(type: SqlType, hint: string, isValid: (value: NonNullable<Value>) => boolean) {
  const read = (text: string) => {
    if (text === '') return text;
    try {
      const value = parseValue(type, text, UTC);
      return value !== null && isValid(value) ? formatValue(type, value, UTC) : undefined;
    } catch (error) {
      if (error instanceof SqlError) return undefined;
      throw error;
    }
  };
  return { ...words(''), read, hint } satisfies Setting<string>;
}

export const optionalTimestamp = optional(
  TIMESTAMPTZ,
  'Give a timestamp such as 2026-01-02T03:04:05.678901+00:00.',
  () => true,
);

export const causalToken: Setting<string> = {
  ...words(''),
  read: (text) => (/^(\d{1,16}(,\d{1,16})*)?$/.test(text) ? text : undefined),
  hint: 'Give what SHOW causal_token or an HTTP response has returned.',
};

export const optionalInterval = optional(
  INTERVAL,
  "Give an interval that is not negative, such as '10 seconds'.",
  (value) => compareValues(INTERVAL, value, { months: 0, days: 0, micros: 0n }) >= 0,
);

/** Refuses, as unsupported, those of PostgreSQL's values that we would not honour. */
export function limited<T>(
  setting: Setting<T>,
  isHonoured = (value: T) => value === setting.initial,
): Setting<T> {
  return {
    ...setting,
    read(text) {
      const value = setting.read(text);
      if (value !== undefined && !isHonoured(value)) throw missingValue(text);
      return value;
    },
  };
}

/** One value, which each of the spellings means. */
export function spelled(value: string, spellings: RegExp): Setting<string> {
  return limited({ ...words(value), read: (text) => (spellings.test(text) ? value : text) });
}
