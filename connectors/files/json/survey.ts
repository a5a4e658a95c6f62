/** Reads a whole JSON file once, on a worker, to learn its keys and what their values are. */
import { sqlError } from '../../../catalog/errors.ts';
import { emptyProfile, mergeProfiles, observe, type Profile } from '../inference/profile.ts';
import {
  BOOLEAN_SPELLING,
  csvSpellings,
  ISO_SPELLINGS,
  type Spelling,
} from '../inference/spellings.ts';
import { type TextFile, withCursor } from '../text/cursor.ts';
import { bufferBytes } from '../text/staging.ts';
import {
  arrayElements,
  isScalar,
  type JsonShape,
  ObjectReader,
  withoutStrings,
} from './objects.ts';

/** The boolean comes first. Dates other than ISO's are read only in the user's format. */
export function jsonSpellings(dateFormat: string | undefined): readonly Spelling[] {
  const dates = dateFormat === undefined ? ISO_SPELLINGS : csvSpellings(dateFormat);
  return [BOOLEAN_SPELLING, ...dates.filter((spelling) => spelling !== BOOLEAN_SPELLING)];
}

/** All the values of one key. Scalars inside arrays count with those outside. */
export interface KeyProfile {
  scalars: boolean;
  lists: boolean;
  /** Objects, or arrays of more than scalars. */
  nested: boolean;
  numbers: boolean;
  /** Some fraction has more digits than the kernel, which reads it as a double, would keep. */
  longNumbers: boolean;
  profile: Profile;
}

export interface JsonLayout {
  readonly shape: JsonShape;
  readonly records: number;
  /** The kernel can read the file where it is. */
  readonly regular: boolean;
  readonly maxBytes: number;
}

export interface JsonSurvey {
  readonly layout: JsonLayout;
  /** In order of first appearance. */
  readonly keys: readonly (readonly [string, KeyProfile])[];
}

/** As many columns as a PostgreSQL table may have. */
const MAX_KEYS = 1600;

const LONG_FRACTION = /(?<![\d.])(?=[\d.]{17})\d+[.eE]|\d[eE]-?\d{3}/;

export function surveyJson(
  source: TextFile & { readonly dateFormat?: string },
  signal: AbortSignal,
): Promise<JsonSurvey> {
  const spellings = jsonSpellings(source.dateFormat);
  return withCursor(source, signal, async (cursor) => {
    const reader = new ObjectReader(cursor);
    const keys = new Map<string, KeyProfile>();
    let records = 0;
    do {
      for (let members = reader.next(); members; members = reader.next(), records++) {
        for (const [name, json] of members) {
          let key = keys.get(name);
          if (!key) keys.set(name, (key = emptyKeyProfile(spellings)));
          observeValue(key, json, reader, spellings);
        }
        if (keys.size <= MAX_KEYS) continue;
        const message = `file "${source.file.name}" has more than ${MAX_KEYS} different keys`;
        throw sqlError('programLimitExceeded', message);
      }
    } while (await cursor.more());
    const layout = {
      shape: reader.shape ?? 'unstructured',
      records,
      regular: cursor.storage === 'plain' && !reader.repeatedKeys,
      maxBytes: bufferBytes(reader.longest),
    };
    return { layout, keys: [...keys] };
  });
}

function emptyKeyProfile(spellings: readonly Spelling[]): KeyProfile {
  const profile = emptyProfile(spellings, '.');
  return {
    scalars: false,
    lists: false,
    nested: false,
    numbers: false,
    longNumbers: false,
    profile,
  };
}

function observeValue(
  key: KeyProfile,
  json: string,
  reader: ObjectReader,
  spellings: readonly Spelling[],
): void {
  if (json === 'null') return;
  if (isScalar(json)) {
    key.scalars = true;
    observeScalar(key, json, reader, spellings);
    return;
  }
  const elements = json.startsWith('[') ? arrayElements(json) : undefined;
  if (elements?.every(isScalar)) {
    key.lists = true;
    for (const element of elements) observeScalar(key, element, reader, spellings);
  } else {
    key.nested = true;
    key.longNumbers ||= LONG_FRACTION.test(json) && LONG_FRACTION.test(withoutStrings(json));
  }
}

function observeScalar(
  key: KeyProfile,
  json: string,
  reader: ObjectReader,
  spellings: readonly Spelling[],
): void {
  const { profile } = key;
  const text = reader.text(json);
  if (text === null) return;
  if (json.startsWith('"')) {
    // A string is never taken for a number or a boolean.
    profile.number = undefined;
    if (profile.spellings[0] === 0) profile.spellings = profile.spellings.slice(1);
  } else if (json !== 'true' && json !== 'false') {
    key.numbers = true;
    key.longNumbers ||= LONG_FRACTION.test(json);
  }
  observe(profile, text, spellings);
}

export function mergeKeyProfiles(a: KeyProfile, b: KeyProfile): KeyProfile {
  return {
    scalars: a.scalars || b.scalars,
    lists: a.lists || b.lists,
    nested: a.nested || b.nested,
    numbers: a.numbers || b.numbers,
    longNumbers: a.longNumbers || b.longNumbers,
    profile: mergeProfiles(a.profile, b.profile),
  };
}
