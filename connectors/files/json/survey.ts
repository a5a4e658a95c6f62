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
  objectMembers,
  ObjectReader,
  scalarText,
  withoutStrings,
} from './objects.ts';

/** The boolean comes first. Dates other than ISO's are read only in the user's format. */
export function jsonSpellings(dateFormat: string | undefined): readonly Spelling[] {
  const dates = dateFormat === undefined ? ISO_SPELLINGS : csvSpellings(dateFormat);
  return [BOOLEAN_SPELLING, ...dates.filter((spelling) => spelling !== BOOLEAN_SPELLING)];
}

/** All the values of one key. Those inside arrays count with those outside. */
export interface KeyProfile {
  /** Some value is not an array, and some is one. */
  singles: boolean;
  lists: boolean;
  scalars: boolean;
  /** If there are objects: by `memberKey`, in order of first appearance. */
  members?: Record<string, KeyProfile>;
  /** Only `json` can hold them all. */
  irregular: boolean;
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

/** Objects with more keys than this between them are taken for maps, and not for records. */
export const MAX_MEMBERS = 200;
const MAX_DEPTH = 16;

/** With a mark in front, a key is neither an index, which would be reordered, nor `__proto__`. */
const memberKey = (key: string) => `.${key}`;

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
    singles: false,
    lists: false,
    scalars: false,
    irregular: false,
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
  depth = 0,
): void {
  if (json === 'null') return;
  const isList = json.startsWith('[');
  if (isList) key.lists = true;
  else key.singles = true;
  if (!isList && isScalar(json)) return observeScalar(key, json, reader, spellings, depth);
  if (depth === 0)
    key.longNumbers ||= LONG_FRACTION.test(json) && LONG_FRACTION.test(withoutStrings(json));
  if (key.irregular) return;
  const items = isList ? arrayElements(json) : [json];
  key.irregular = depth >= MAX_DEPTH || items.some((item) => item.startsWith('['));
  for (const item of items) {
    if (key.irregular) return;
    if (isScalar(item)) observeScalar(key, item, reader, spellings, depth);
    else observeObject(key, item, reader, spellings, depth);
  }
}

function observeObject(
  key: KeyProfile,
  object: string,
  reader: ObjectReader,
  spellings: readonly Spelling[],
  depth: number,
): void {
  const members = (key.members ??= {});
  for (const [name, json] of objectMembers(object)) {
    let member = members[memberKey(name)];
    if (!member) {
      const isName = name !== '' && name.isWellFormed() && !name.includes('\0');
      key.irregular = !isName || Object.keys(members).length >= MAX_MEMBERS;
      if (key.irregular) return void (key.members = undefined);
      member = members[memberKey(name)] = emptyKeyProfile(spellings);
    }
    observeValue(member, json, reader, spellings, depth + 1);
  }
}

function observeScalar(
  key: KeyProfile,
  json: string,
  reader: ObjectReader,
  spellings: readonly Spelling[],
  depth: number,
): void {
  const { profile } = key;
  const text = depth === 0 ? reader.text(json) : scalarText(json);
  key.irregular ||= text === undefined;
  if (text === null || text === undefined) return;
  key.scalars = true;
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
  const members = (a.members ?? b.members) && { ...a.members };
  for (const [name, member] of Object.entries(b.members ?? {})) {
    const earlier = members?.[name];
    if (members) members[name] = earlier ? mergeKeyProfiles(earlier, member) : member;
  }
  return {
    members,
    singles: a.singles || b.singles,
    scalars: a.scalars || b.scalars,
    lists: a.lists || b.lists,
    irregular: a.irregular || b.irregular,
    numbers: a.numbers || b.numbers,
    longNumbers: a.longNumbers || b.longNumbers,
    profile: mergeProfiles(a.profile, b.profile),
  };
}
