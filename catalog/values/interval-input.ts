/** The input function of `interval`: PostgreSQL's own style, the SQL standard's and ISO 8601's. */
import { sqlError, unsupported } from '../errors.ts';
import { DatetimeFault, describeFault, readClock, tokenize } from './datetime-tokens.ts';
import type { Token } from './datetime-tokens.ts';
import { roundHalfEven } from './float.ts';
import type { Interval } from './value.ts';

/** A unit is `size` of one of the things that a `Total` counts. */
interface Unit {
  readonly counts: keyof Total;
  readonly size: number;
}

interface Total {
  years: bigint;
  months: bigint;
  days: bigint;
  micros: bigint;
}

/** A number whose whole part is exact. Both parts carry the sign. */
interface Quantity {
  readonly whole: bigint;
  readonly fraction: number;
}

const MICROSECOND: Unit = { counts: 'micros', size: 1 };
const MILLISECOND: Unit = { counts: 'micros', size: 1e3 };
const SECOND: Unit = { counts: 'micros', size: 1e6 };
const MINUTE: Unit = { counts: 'micros', size: 60e6 };
const HOUR: Unit = { counts: 'micros', size: 3600e6 };
const DAY: Unit = { counts: 'days', size: 1 };
const WEEK: Unit = { counts: 'days', size: 7 };
const MONTH: Unit = { counts: 'months', size: 1 };
const YEAR: Unit = { counts: 'years', size: 1 };

const SPELLINGS: readonly (readonly [Unit, string])[] = [
  [MICROSECOND, 'us usec usecs usecond useconds microsecond microseconds'],
  [MILLISECOND, 'ms msec msecs msecond mseconds millisecond milliseconds'],
  [SECOND, 's sec secs second seconds'],
  [MINUTE, 'm min mins minute minutes'],
  [HOUR, 'h hr hrs hour hours'],
  [DAY, 'd day days'],
  [WEEK, 'w week weeks'],
  [MONTH, 'mon mons month months'],
  [YEAR, 'y yr yrs year years'],
  [{ counts: 'years', size: 10 }, 'dec decs decade decades'],
  [{ counts: 'years', size: 100 }, 'c cent century centuries'],
  [{ counts: 'years', size: 1000 }, 'mil mils millennium millennia millenniums'],
];

const UNITS = new Map(
  SPELLINGS.flatMap(([unit, words]) => words.split(' ').map((word) => [word, unit] as const)),
);

const SECOND_UNITS = [SECOND, MILLISECOND, MICROSECOND];
const CLOCK_UNITS = [HOUR, MINUTE, ...SECOND_UNITS];

function emptyTotal(): Total {
  return { years: 0n, months: 0n, days: 0n, micros: 0n };
}

function addWhole(total: Total, counts: keyof Total, amount: bigint): void {
  const bits = counts === 'micros' ? 64 : 32;
  total[counts] += amount;
  if (
    BigInt.asIntN(bits, amount) !== amount ||
    BigInt.asIntN(bits, total[counts]) !== total[counts]
  ) {
    throw new DatetimeFault('field');
  }
}

/** Half a microsecond is dropped. */
function addMicros(total: Total, micros: number): void {
  addWhole(total, 'micros', BigInt(Math.sign(micros) * Math.ceil(Math.abs(micros) - 0.5)));
}

/** Part of a year is rounded to months. Part of a month spills into days, of a day into time. */
function add(total: Total, { whole, fraction }: Quantity, { counts, size }: Unit): void {
  addWhole(total, counts, whole * BigInt(size));
  if (counts === 'micros') return addMicros(total, fraction * size);
  if (counts === 'years') {
    return addWhole(total, 'months', BigInt(roundHalfEven(fraction * size * 12)));
  }
  const days = fraction * (counts === 'months' ? 30 : size);
  addWhole(total, 'days', BigInt(Math.trunc(days)));
  addMicros(total, (days % 1) * 24 * HOUR.size);
}

function readQuantity(text: string): Quantity {
  const match = /^([+-]?)(?=\.?\d)(\d*)(\.\d*)?$/.exec(text);
  if (!match) throw new DatetimeFault('syntax');
  const [, sign, digits = '', decimals = ''] = match;
  const whole = BigInt(digits);
  const fraction = Number(`0${decimals}`);
  return sign === '-' ? { whole: -whole, fraction: -fraction } : { whole, fraction };
}

/** Each of these adds one token to the total, and returns the units that it used up. */
function addClock(total: Total, text: string): readonly Unit[] {
  const { hours, micros } = readClock(text.replace(/^[+-]/, ''));
  if (!Number.isSafeInteger(hours)) throw new DatetimeFault('field');
  const size = BigInt(hours) * BigInt(HOUR.size) + BigInt(micros);
  addWhole(total, 'micros', text[0] === '-' ? -size : size);
  return CLOCK_UNITS;
}

function addYearMonth(total: Total, text: string): readonly Unit[] {
  const match = /^([+-]?)(\d+)-(\d+)(.*)$/.exec(text);
  if (!match) throw new DatetimeFault('syntax');
  const [, sign, years = '', months = '', rest] = match;
  if (Number(months) > 11) throw new DatetimeFault('field');
  if (rest) throw new DatetimeFault('syntax');
  const size = BigInt(years) * 12n + BigInt(months);
  addWhole(total, 'months', sign === '-' ? -size : size);
  return [MONTH];
}

function addNumber(total: Total, text: string, unit: Unit): readonly Unit[] {
  const quantity = readQuantity(text);
  add(total, quantity, unit);
  return unit === SECOND && quantity.fraction !== 0 ? SECOND_UNITS : [unit];
}

/**
 * Reads from the right, where a number's unit is. A number without one counts seconds at the very
 * end, and days before hours or a clock. No unit may be given twice.
 */
function readTokens(tokens: readonly Token[]): Total {
  const ago = tokens.at(-1)?.text === 'ago';
  const total = emptyTotal();
  const used = new Set<Unit>();
  let named: Unit | undefined;
  let implied = ago ? undefined : SECOND;
  for (const { kind, text } of tokens.slice(0, ago ? -1 : undefined).reverse()) {
    if (kind === 'word') {
      if (named || !UNITS.has(text)) throw new DatetimeFault('syntax');
      named = UNITS.get(text);
      continue;
    }
    const unit = named ?? implied;
    let units: readonly Unit[];
    if (text.includes(':')) units = addClock(total, text);
    else if (text.includes('-', 1)) units = addYearMonth(total, text);
    else if (unit) units = addNumber(total, text, unit);
    else throw new DatetimeFault('syntax');
    if (units.some((each) => used.has(each))) throw new DatetimeFault('syntax');
    for (const each of units) used.add(each);
    implied = units.includes(HOUR) ? DAY : undefined;
    named = undefined;
  }
  if (named || used.size === 0) throw new DatetimeFault('syntax');
  if (!ago) return total;
  const negated = emptyTotal();
  for (const counts of ['years', 'months', 'days', 'micros'] as const) {
    addWhole(negated, counts, -total[counts]);
  }
  return negated;
}

/** How one side of an ISO 8601 duration's `T` is written. */
interface IsoSide {
  /** As in `1Y2M3D`. */
  readonly letters: Readonly<Record<string, Unit>>;
  /** As in `00010203`, or `0001-02-03`. */
  readonly compact: RegExp;
  readonly separated: RegExp;
  readonly order: readonly Unit[];
}

const ISO_DATE: IsoSide = {
  letters: { Y: YEAR, M: MONTH, W: WEEK, D: DAY },
  compact: /^(\d{4})(\d\d)(\d\d(?:\.\d*)?)$/,
  separated: /^(-?[\d.]+)(?:-(-?[\d.]+)(?:-(-?[\d.]+))?)?$/,
  order: [YEAR, MONTH, DAY],
};

const ISO_TIME: IsoSide = {
  letters: { H: HOUR, M: MINUTE, S: SECOND },
  compact: /^(\d\d)(\d\d)(\d\d(?:\.\d*)?)$/,
  separated: /^(-?[\d.]+)(?::(-?[\d.]+)(?::(-?[\d.]+))?)?$/,
  order: [HOUR, MINUTE, SECOND],
};

function addIsoSide(total: Total, text: string, side: IsoSide): void {
  const positional = side.compact.exec(text) ?? side.separated.exec(text);
  if (positional) {
    side.order.forEach((unit, index) => addNumber(total, positional[index + 1] ?? '0', unit));
    return;
  }
  for (const part of text ? text.split(/(?<=[A-Z])/) : []) {
    const unit = side.letters[part.slice(-1)];
    if (!unit || part[0] === '+') throw new DatetimeFault('syntax');
    addNumber(total, part.slice(0, -1), unit);
  }
}

function readIso(text: string): Total {
  const [date = '', time = '', ...rest] = text.slice(1).split('T');
  if (text === 'P' || rest.length > 0) throw new DatetimeFault('syntax');
  const total = emptyTotal();
  addIsoSide(total, date, ISO_DATE);
  addIsoSide(total, time, ISO_TIME);
  return total;
}

function readTotal(text: string): Total {
  if (text[0] === 'P') return readIso(text);
  const tokens = tokenize(text);
  if (tokens.length === 1 && /^[+-]?infinity$/.test(tokens[0]!.text)) {
    throw unsupported('an infinite interval');
  }
  return readTokens(tokens);
}

export function parseInterval(text: string): Interval {
  let total: Total;
  try {
    total = readTotal(text);
  } catch (thrown) {
    throw describeFault(thrown, 'interval', text);
  }
  const months = Number(total.years * 12n + total.months);
  if ((months | 0) !== months) throw sqlError('datetimeOverflow', 'interval out of range');
  return { months, days: Number(total.days), micros: total.micros };
}
