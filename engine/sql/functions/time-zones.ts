/** `AT TIME ZONE`, and the ways in which a function's argument may name a zone. */
import { sqlError } from '../../../catalog/errors.ts';
import { TIMESTAMP, TIMESTAMPTZ } from '../../../catalog/types.ts';
import { checkTimestamp, isInfiniteTimestamp } from '../../../catalog/values/calendar.ts';
import { formatInterval } from '../../../catalog/values/datetime-output.ts';
import { ZONE_ABBREVIATIONS } from '../../../catalog/values/datetime-words.ts';
import { localToZoned, zonedToLocal } from '../../../catalog/values/time-zone.ts';
import type { Interval, TextSettings } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import { type FunctionDefinition, missing, type Operand, scalar } from './definition.ts';

/** Goes between instants and what a zone's clocks show. */
export interface Clock {
  toLocal(instant: bigint): bigint;
  toInstant(local: bigint): bigint;
}

/** As in `UTC+3` and `+03:30`, which POSIX counts westward. */
const POSIX_OFFSET = /^(?:[a-z]*|<[^>]*>)([+-]?)(\d{1,3})(?::([0-5]?\d)(?::([0-5]?\d))?)?$/i;
const MAX_POSIX_HOURS = 167;

export function fixedClock(secondsEast: number): Clock {
  const offset = BigInt(secondsEast) * 1_000_000n;
  return {
    toLocal: (instant) => checkTimestamp(instant + offset),
    toInstant: (local) => checkTimestamp(local - offset),
  };
}

export function sessionClock({ timezone }: TextSettings): Clock {
  return {
    toLocal: (instant) => zonedToLocal(instant, timezone),
    toInstant: (local) => localToZoned(local, timezone),
  };
}

/** An abbreviation comes before a zone of the same name, so `CET` has no summer time. */
export function clockOfZone(name: string): Clock {
  const abbreviated = ZONE_ABBREVIATIONS.get(name.toLowerCase());
  if (abbreviated !== undefined) return fixedClock(abbreviated);
  const [, sign, hours, minutes = 0, seconds = 0] = POSIX_OFFSET.exec(name) ?? [];
  if (!hours || Number(hours) > MAX_POSIX_HOURS) return sessionClock({ timezone: name });
  const west = Number(hours) * 3600 + Number(minutes) * 60 + Number(seconds);
  return fixedClock(sign === '-' ? west : -west);
}

function clockOf(zone: string | Interval): Clock {
  if (typeof zone === 'string') return clockOfZone(zone);
  if (zone.months === 0 && zone.days === 0) return fixedClock(Number(zone.micros / 1_000_000n));
  throw sqlError(
    'invalidParameterValue',
    `interval time zone "${formatInterval(zone)}" must not include months or days`,
  );
}

function isUtc({ value }: Operand): boolean {
  return typeof value === 'string' && value.toUpperCase() === 'UTC';
}

export const timeZones: readonly FunctionDefinition[] = ['text', 'interval'].flatMap((zoneKind) => [
  ...(
    [
      ['timestamp', TIMESTAMPTZ, 'toInstant'],
      ['timestamptz', TIMESTAMP, 'toLocal'],
    ] as const
  ).map(([from, to, convert]) =>
    scalar(`timezone(${zoneKind}, ${from})`, to, {
      sql: (args) =>
        isUtc(nth(args, 0))
          ? `CASE WHEN isinf($2) THEN $? ELSE make_${to.kind}(epoch_us($2)) END`
          : undefined,
      evaluate: ([zone, at]: [string | Interval, bigint]) =>
        isInfiniteTimestamp(at) ? at : clockOf(zone)[convert](at),
    }),
  ),
  missing(`timezone(${zoneKind}, time)`, 'the type time with time zone'),
]);
