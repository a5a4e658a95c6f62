/** IANA time zones: their names, and their offsets from UTC, which come from Intl and are cached. */
import { sqlError } from '../errors.ts';
import {
  addInterval,
  checkTimestamp,
  DAYS_PER_CYCLE,
  daysFromCivil,
  floorDivide,
  isInfiniteTimestamp,
  SECONDS_PER_DAY,
} from './calendar.ts';
import type { Interval } from './value.ts';

/** Seconds east of UTC, at an instant given in seconds since 1970. */
type OffsetAt = (seconds: number) => number;

/** The offsets of a stretch of time too short to hold two changes. */
interface Span {
  readonly before: number;
  readonly change: number;
  readonly after: number;
}

interface Zone {
  readonly name: string;
  readonly offsetAt: OffsetAt;
}

const SPAN_SECONDS = 2 * SECONDS_PER_DAY;
const MAX_CACHED_SPANS = 65_536;

/** No zone changes before the first of these. After the second, only yearly rules apply. */
const FIRST_RULE = daysFromCivil(1800, 1, 1) * SECONDS_PER_DAY;
const LAST_RULE = daysFromCivil(2100, 1, 1) * SECONDS_PER_DAY;
const CYCLE_SECONDS = DAYS_PER_CYCLE * SECONDS_PER_DAY;

/** The words of IANA's alias names that are not simply capitalized. */
const IRREGULAR_WORDS = new Map(
  `ACT BajaNorte BajaSur CDT CET CHAT ComodRivadavia CST DeNoronha EasterIsland EDT EET EST GB GMT
   HST IN LHI MDT MET MST NSW NZ PDT PRC PST ROC ROK SU UCT US UTC WET`
    .split(/\s+/)
    .map((word) => [word.toLowerCase(), word]),
);

/**
 * Intl also takes names that IANA lacks, and reads them in ways nobody means: `BST` is Bangladesh
 * to it. These are IANA's only names of three letters.
 */
const THREE_LETTER_NAMES = /^(?:cet|eet|est|gmt|hst|met|mst|prc|roc|rok|uct|utc|wet)$/;

const UTC: Zone = { name: 'UTC', offsetAt: () => 0 };

/** Keyed by the lower-case name, and by the canonical one. */
const zones = new Map([
  ['utc', UTC],
  ['UTC', UTC],
]);

function askIntl(format: Intl.DateTimeFormat, seconds: number): number {
  const match = /GMT([+−-])(\d+):(\d+)(?::(\d+))?/.exec(format.format(seconds * 1000));
  if (!match) return 0;
  const offset = Number(match[2]) * 3600 + Number(match[3]) * 60 + Number(match[4] ?? 0);
  return match[1] === '+' ? offset : -offset;
}

function measureSpan(format: Intl.DateTimeFormat, start: number): Span {
  let low = start;
  let change = start + SPAN_SECONDS;
  const before = askIntl(format, low);
  const after = askIntl(format, change);
  while (before !== after && change - low > 1) {
    const middle = Math.floor((low + change) / 2);
    if (askIntl(format, middle) === before) low = middle;
    else change = middle;
  }
  return { before, change, after };
}

function cachedOffsets(format: Intl.DateTimeFormat): OffsetAt {
  const spans = new Map<number, Span>();
  return (seconds) => {
    const instant =
      seconds > LAST_RULE
        ? LAST_RULE + ((seconds - LAST_RULE) % CYCLE_SECONDS)
        : Math.max(seconds, FIRST_RULE);
    const index = Math.floor(instant / SPAN_SECONDS);
    let span = spans.get(index);
    if (!span) {
      if (spans.size >= MAX_CACHED_SPANS) spans.clear();
      span = measureSpan(format, index * SPAN_SECONDS);
      spans.set(index, span);
    }
    return instant < span.change ? span.before : span.after;
  };
}

/** Intl answers `Asia/Calcutta` for `Asia/Kolkata`, but a user should get back the name given. */
function spell(lowerCase: string, resolved: string): string {
  if (resolved.toLowerCase() === lowerCase) return resolved;
  return lowerCase.replace(
    /[a-z]+/g,
    (word) => IRREGULAR_WORDS.get(word) ?? word.charAt(0).toUpperCase() + word.slice(1),
  );
}

function loadZone(lowerCase: string): Zone | undefined {
  if (!/^(?!systemv)[a-z][\w/+-]*$/.test(lowerCase)) return undefined;
  if (lowerCase.length === 3 && !THREE_LETTER_NAMES.test(lowerCase)) return undefined;
  let format: Intl.DateTimeFormat;
  try {
    format = new Intl.DateTimeFormat('en-US', { timeZone: lowerCase, timeZoneName: 'longOffset' });
  } catch (error) {
    if (error instanceof RangeError) return undefined;
    throw error;
  }
  const resolved = format.resolvedOptions().timeZone;
  const offsetAt = resolved === 'UTC' ? UTC.offsetAt : cachedOffsets(format);
  const zone = { name: spell(lowerCase, resolved), offsetAt };
  zones.set(lowerCase, zone).set(zone.name, zone);
  return zone;
}

function findZone(name: string): Zone | undefined {
  return zones.get(name) ?? zones.get(name.toLowerCase()) ?? loadZone(name.toLowerCase());
}

/** The canonical spelling of an IANA name given in any letter case; undefined if unknown. */
export function resolveTimeZone(name: string): string | undefined {
  return findZone(name)?.name;
}

export function zoneOffsets(timezone: string): OffsetAt {
  const zone = findZone(timezone);
  if (!zone) throw sqlError('invalidParameterValue', `time zone "${timezone}" not recognized`);
  return zone.offsetAt;
}

/**
 * The offset at which to read a wall clock, given in seconds. As in PostgreSQL, a time that came
 * twice takes the offset after the change, and one that was skipped takes the offset before it.
 */
export function offsetOfLocal(localSeconds: number, timezone: string): number {
  const offsetAt = zoneOffsets(timezone);
  const before = offsetAt(localSeconds - SECONDS_PER_DAY);
  const after = offsetAt(localSeconds + SECONDS_PER_DAY);
  return before === after || offsetAt(localSeconds - after) === after ? after : before;
}

function wholeSeconds(micros: bigint): number {
  return Number(floorDivide(micros, 1_000_000n));
}

/** What the clocks of a zone show at an instant. */
export function zonedToLocal(micros: bigint, timezone: string): bigint {
  if (timezone === 'UTC' || isInfiniteTimestamp(micros)) return micros;
  return checkTimestamp(micros + BigInt(zoneOffsets(timezone)(wholeSeconds(micros)) * 1e6));
}

/** The instant at which the clocks of a zone show a time. */
export function localToZoned(micros: bigint, timezone: string): bigint {
  if (timezone === 'UTC' || isInfiniteTimestamp(micros)) return micros;
  return checkTimestamp(micros - BigInt(offsetOfLocal(wholeSeconds(micros), timezone) * 1e6));
}

/** Months and days move the local date, and the rest is elapsed time. */
export function addInZone(at: bigint, { months, days, micros }: Interval, zone: string): bigint {
  if (isInfiniteTimestamp(at)) return at;
  const moved = (from: bigint, span: Omit<Interval, 'micros'>) =>
    span.months || span.days
      ? localToZoned(addInterval(zonedToLocal(from, zone), { ...span, micros: 0n }), zone)
      : from;
  return checkTimestamp(moved(moved(at, { months, days: 0 }), { months: 0, days }) + micros);
}
