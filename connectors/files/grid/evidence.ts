/** What the values of a declared column show of how the file spells numbers and dates. */
import { type ErrorFields, sqlError, toSqlError } from '../../../catalog/errors.ts';
import { isFloat, isInteger, NUMERIC, type SqlType } from '../../../catalog/types.ts';
import { DAY_AND_MONTH } from '../../../catalog/values/calendar.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { findColumn } from '../columns.ts';
import { notationPattern, numberReader } from '../inference/notations.ts';
import { trimSpaces } from '../inference/profile.ts';
import { givenSpelling, templateOf } from '../inference/spellings.ts';
import type { TextRow } from '../text/staging.ts';
import {
  type Head,
  isBlank,
  isDated,
  isNumber,
  type RowObserver,
  shown,
  type Where,
} from './grid.ts';
import type { GridOptions } from './kinds.ts';

export interface Sighting {
  readonly where: string;
  readonly text: string;
}

/** Plain data. The first value of each sort is kept. */
export interface Evidence {
  /** Can only be read as PostgreSQL would: with a decimal point, or the month first. */
  plain?: Sighting;
  /** Can only be read the other way. */
  local?: Sighting;
  /** Can be read both ways, with different results. For numbers, one has a point and one a comma. */
  doubt?: Sighting;
  commaDoubt?: Sighting;
  /** Some number has more than digits, a sign and a point. */
  dressed?: boolean;
  /** Some value is blank, or has spaces around it. */
  padded?: boolean;
  /** Can be read in neither way. */
  fault?: ErrorFields;
}

/** The error of a value, with its place. */
export function locate(error: ErrorFields, where: string, column: string): ErrorFields {
  return { ...error, message: `${where}, column "${column}": ${error.message}` };
}

/** The same for a cell's value. In the first row, a target's own name is most likely a header. */
export function blameCell(
  thrown: unknown,
  row: TextRow,
  index: number,
  where: Where,
  name: string,
): ErrorFields {
  const error = locate(toSqlError(thrown).toJSON(), where(), name);
  if (index > 0 || findColumn(row, name) < 0) return error;
  return { ...error, hint: 'If that line is a header, add the HEADER option.' };
}

interface Witness {
  /** Takes a value that is not blank. It throws if that is of no spelling. */
  see(text: string, where: Where): void;
  settled(): string;
}

const readPoint = numberReader('.', true);
const readComma = numberReader(',', true);
const YEAR_FIRST = '\\d{4}-[-+:.\\dTZ ]*';

function numberWitness(evidence: Evidence, type: SqlType, { decimalMark }: GridOptions): Witness {
  return {
    see(text, where) {
      const point = decimalMark === ',' ? undefined : readPoint(text);
      const comma = decimalMark === '.' ? undefined : readComma(text);
      const sighting = () => ({ where: where(), text });
      evidence.dressed ||= point !== undefined && point !== text;
      if (point === undefined && comma === undefined) {
        if (decimalMark === ',' && text.includes('.')) {
          throw sqlError('invalidText', `${shown(text)} is not a number with a decimal comma`);
        }
        parseValue(isInteger(type) || isFloat(type) ? type : NUMERIC, text, { timezone: 'UTC' });
        if (text.includes('.')) evidence.plain ??= sighting();
      } else if (point === comma) return;
      else if (comma === undefined) evidence.plain ??= sighting();
      else if (point === undefined) evidence.local ??= sighting();
      else evidence[text.includes(',') ? 'commaDoubt' : 'doubt'] ??= sighting();
    },
    settled() {
      if (evidence.local) return notationPattern(',', true);
      if (evidence.plain && evidence.dressed) return notationPattern('.', true);
      if (evidence.plain) return '-?\\d+(?:\\.\\d+)?(?:[eE][-+]?\\d+)?';
      return evidence.doubt ? '-?(?:\\d+|[1-9]\\d{0,2}\\.\\d{3})' : '-?\\d+';
    },
  };
}

function dateWitness(evidence: Evidence): Witness {
  const early = '(?:0?\\d|1[0-2])';
  return {
    see(text, where) {
      const [, first, separator, second, year = ''] = DAY_AND_MONTH.exec(text) ?? [];
      const [a, b] = [Number(first), Number(second)];
      if (first === undefined || a === b || (a > 12 && b > 12)) return;
      // In 24-01-31, the year may well be what comes first.
      if (a > 12 && separator === '-' && year.length === 2) return;
      evidence[a > 12 ? 'local' : b > 12 ? 'plain' : 'doubt'] ??= { where: where(), text };
    },
    settled() {
      const rest = '[-+:./\\dAPM ]*';
      if (evidence.local) return `(?:${YEAR_FIRST}|\\d\\d?[-./]${early}[-./]${rest})`;
      return evidence.plain ? `(?:${YEAR_FIRST}|${early}[-./]${rest})` : YEAR_FIRST;
    },
  };
}

/** Were any other spelling let through, it might be read with the day and month swapped. */
function formatWitness(format: string): Witness {
  const { exactly, pattern } = givenSpelling(format);
  return {
    see(text) {
      if (exactly.test(text) || /^(?:\d{4}-|-?infinity$)/.test(text)) return;
      throw sqlError(
        'invalidDatetimeFormat',
        `${shown(text)} is not a date in the format ${templateOf(format)}`,
      );
    },
    settled: () => `(?:${pattern}|(?!${pattern})${YEAR_FIRST})`,
  };
}

function witnessOf(evidence: Evidence, type: SqlType, options: GridOptions): Witness | undefined {
  if (isDated(type))
    return options.dateFormat ? formatWitness(options.dateFormat) : dateWitness(evidence);
  if (options.kind === 'objects') return undefined;
  if (isNumber(type)) {
    const decimalMark = options.decimalMark ?? (options.kind === 'sheet' ? '.' : undefined);
    return numberWitness(evidence, type, { ...options, decimalMark });
  }
  const isWord = type.kind === 'bool' || type.kind === 'uuid' || type.kind === 'time';
  return isWord ? { see: () => undefined, settled: () => '[-:.\\w]+' } : undefined;
}

export function gatherEvidence(all: Evidence[], head: Head, options: GridOptions): RowObserver {
  // PostgreSQL's text format is written by programs, in PostgreSQL's own spellings.
  const isExact = options.kind === 'csv' && options.syntax === 'copyText';
  const columns = options.targets.flatMap(({ name, type }, target) => {
    const evidence: Evidence = (all[target] = {});
    const witness = isExact ? undefined : witnessOf(evidence, type, options);
    return witness ? { name, evidence, witness, place: head.places[target] ?? target } : [];
  });
  return {
    observe(row, where, index) {
      for (const { name, evidence, witness, place } of columns) {
        const value = row[place] ?? null;
        if (value === null || evidence.fault) continue;
        const text = trimSpaces(value);
        evidence.padded ||= text === '' || text !== value;
        try {
          if (text !== '') witness.see(text, where);
        } catch (error) {
          evidence.fault = blameCell(error, row, index, where, name);
        }
      }
      for (const column of head.spare) {
        if (isBlank(row[column])) continue;
        const message = `${where()} has ${shown(row[column] ?? '')} in column ${column + 1}, after the last to be loaded`;
        throw sqlError('badCopyFormat', message);
      }
    },
    settled() {
      const patterns = Array<string | undefined>(head.width).fill(undefined);
      for (const column of head.spare) patterns[column] = '(?!)';
      for (const { evidence, witness, place } of columns) {
        if (evidence.fault) continue;
        const value = witness.settled();
        patterns[place] = evidence.padded ? ` *(?:${value}(?<! ) *)?` : value;
      }
      return patterns;
    },
  };
}
