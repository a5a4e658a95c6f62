/** The settings that a session can read and change. */
import { sqlError, unsupported } from '../catalog/errors.ts';
import type { Patience } from '../catalog/txn/transaction.ts';
import { resolveTimeZone } from '../catalog/values/time-zone.ts';
import {
  causalToken,
  choice,
  duration,
  integer,
  limited,
  optionalInterval,
  optionalTimestamp,
  type Setting,
  size,
  spelled,
  toggle,
  words,
} from './setting-types.ts';
import { quoteIdentifier, splitIdentifiers } from './sql/identifiers.ts';
import { nearMiss } from './sql/near-miss.ts';

const schemaList: Setting<readonly string[]> = {
  initial: ['$user', 'public'],
  read: (text) => splitIdentifiers(text, ','),
  show: (names) => names.map(quoteIdentifier).join(', '),
};

/**
 * The IANA zone for a fixed offset. A bare number counts hours eastward, and POSIX's `GMT+01:00`
 * westward. The kernel knows no zones but IANA's, which has fixed ones only for whole hours.
 */
function fixedZone(text: string): string | undefined {
  const [, hours, rest = ''] =
    /^(?:[a-z]{3,}|<[^>]+>)?([+-]?\d+)((?::\d\d){0,2})$/i.exec(text) ?? [];
  const isNumber = /^[+-]?(\d+\.?\d*|\.\d+)$/.test(text);
  if (!isNumber && hours === undefined) return undefined;
  const west = isNumber ? -Number(text) : Number(hours);
  const name = west === 0 ? 'UTC' : `Etc/GMT${west > 0 ? '+' : ''}${west}`;
  const zone = /[1-9]/.test(rest) ? undefined : resolveTimeZone(name);
  if (zone) return zone;
  throw unsupported(`the time zone "${text}"`, {
    hint: 'A fixed offset must be whole hours. Use a name such as Asia/Kolkata.',
  });
}

const timeZone: Setting<string> = {
  initial: 'UTC',
  read: (text) => resolveTimeZone(text) ?? fixedZone(text),
  show: (name) => name,
  hint: 'Use a name such as UTC or Europe/Paris.',
};

/** A weaker level may be asked for. The standard lets a stronger one be given. */
const isolation: Setting<string> = {
  ...words('serializable'),
  read: (text) =>
    /^(serializable|repeatable read|read (un)?committed)$/i.test(text) ? 'serializable' : undefined,
};

/** Under `SQL_ASCII` PostgreSQL converts nothing, so a client gets UTF-8 there too. */
const encoding = limited(
  {
    ...words('UTF8'),
    read: (text) => (/^'?(utf-?8|unicode)'?$/i.test(text) ? 'UTF8' : text.toUpperCase()),
  },
  (name) => name === 'UTF8' || name === 'SQL_ASCII',
);

const tableKind = choice(['spanner', 'procella'], ['mesa', 'napa']);

export const MESSAGE_LEVELS = [
  'debug5',
  'debug4',
  'debug3',
  'debug2',
  'debug1',
  'debug',
  'log',
  'notice',
  'warning',
  'error',
] as const;

const VARIABLES = {
  application_name: words(''),
  backfill_batch_rows: integer(1000, 1, 100_000),
  backfill_duty: integer(50, 1, 100),
  causal_token: causalToken,
  client_encoding: encoding,
  client_min_messages: { ...choice(MESSAGE_LEVELS), initial: 'notice' },
  default_table_access_method: {
    ...tableKind,
    // pg_dump's scripts ask for PostgreSQL's row store.
    read: (text: string) => tableKind.read(text === 'heap' ? 'spanner' : text),
  },
  default_transaction_deferrable: toggle(false),
  default_transaction_read_only: toggle(false),
  dialect: choice(['postgres', 'googlesql']),
  execution_mode: choice(['auto', 'central', 'distributed']),
  // Every positive value means the shortest text that reads back exactly.
  extra_float_digits: limited(integer(1, -15, 3), (digits) => digits > 0),
  idle_in_transaction_session_timeout: { ...duration, initial: 600_000 },
  idle_session_timeout: duration,
  javascript_memory: size('64MB', '16MB', '1GB'),
  javascript_stack: size('1MB', '64kB', '4MB'),
  javascript_timeout: { ...duration, initial: 10_000 },
  job_attempts: integer(5, 1, 1000),
  job_retention: { ...duration, initial: 86_400_000 },
  join_strategy: choice(['auto', 'broadcast', 'shuffle', 'lookup', 'merge']),
  lock_timeout: duration,
  max_staleness: optionalInterval,
  pushdown: toggle(true),
  read_timestamp: optionalTimestamp,
  reuse: toggle(true),
  schema_change_grace: { ...duration, initial: 5000 },
  search_path: schemaList,
  shredding: choice(['auto', 'on', 'off']),
  sort_method: choice(['auto', 'ovc', 'kernel']),
  statement_timeout: duration,
  task_rows: integer(500_000, 1, 2 ** 31 - 1),
  timezone: timeZone,
  transaction_deferrable: toggle(false),
  transaction_read_only: toggle(false),

  // Any value of these holds, since we have no policies, XML or unsynced commits.
  check_function_bodies: toggle(true),
  escape_string_warning: toggle(true),
  jit: toggle(false),
  row_security: toggle(true),
  synchronize_seqscans: toggle(true),
  synchronous_commit: choice(['on', 'off', 'local', 'remote_write', 'remote_apply']),
  xmloption: choice(['content', 'document']),
};

/** These can be set, but only to what they already are. */
const CONSTANTS: Readonly<Record<string, Setting<unknown>>> = {
  array_nulls: limited(toggle(true)),
  bytea_output: choice(['hex'], ['escape']),
  datestyle: spelled('ISO, MDY', /^\s*(iso|mdy|us)\s*(,\s*(iso|mdy|us)\s*)?$/i),
  default_tablespace: limited(words('')),
  default_transaction_isolation: isolation,
  default_with_oids: limited(toggle(false)),
  intervalstyle: choice(['postgres'], ['postgres_verbose', 'sql_standard', 'iso_8601']),
  lc_messages: spelled('C', /^(C|POSIX|en_US)(\.utf-?8)?$/i),
  lc_monetary: spelled('C', /^(C|POSIX)(\.utf-?8)?$/i),
  lc_numeric: spelled('C', /^(C|POSIX)(\.utf-?8)?$/i),
  lc_time: spelled('C', /^(C|POSIX)(\.utf-?8)?$/i),
  password_encryption: choice(['scram-sha-256'], ['md5']),
  session_replication_role: choice(['origin'], ['replica', 'local']),
  standard_conforming_strings: limited(toggle(true)),
  transaction_isolation: isolation,
  transaction_timeout: limited(duration),
  transform_null_equals: limited(toggle(false)),
};

/** These cannot be set. */
const FACTS: Readonly<Record<string, string>> = {
  in_hot_standby: 'off',
  integer_datetimes: 'on',
  lc_collate: 'C',
  lc_ctype: 'C.UTF-8',
  max_function_args: '100',
  max_identifier_length: '63',
  max_index_keys: '32',
  max_prepared_transactions: '0',
  server_encoding: 'UTF8',
  server_version: '17.0',
  server_version_num: '170000',
};

const MIXED_CASE = ['DateStyle', 'IntervalStyle', 'TimeZone'];

type Name = keyof typeof VARIABLES;

/** An application's own setting, such as `app.tenant`. */
type CustomName = `${string}.${string}`;

export type Settings = {
  readonly [N in Name]: NonNullable<ReturnType<(typeof VARIABLES)[N]['read']>>;
} & { readonly [name: CustomName]: string };

/** Whether the session may be reading the past. Then it writes nothing, not even what is temporary. */
export function mayBeStale({ read_timestamp, max_staleness }: Settings): boolean {
  return read_timestamp !== '' || max_staleness !== '';
}

/** A setting's name as PostgreSQL shows it. */
export function settingName(written: string): string {
  const name = written.toLowerCase();
  return MIXED_CASE.find((each) => each.toLowerCase() === name) ?? name;
}

export const SETTING_NAMES: readonly string[] = Object.keys({
  ...VARIABLES,
  ...CONSTANTS,
  ...FACTS,
})
  .sort()
  .map(settingName);

export const DEFAULT_SETTINGS = Object.fromEntries(
  Object.entries(VARIABLES).map(([name, { initial }]) => [name, initial]),
) as Settings;

const CHANGEABLE = new Map<string, Setting<unknown>>(
  Object.entries({ ...VARIABLES, ...CONSTANTS }),
);

function isCustom(name: string): name is CustomName {
  return /^[\p{L}_][\p{L}\w$]*(\.[\p{L}_][\p{L}\w$]*)+$/u.test(name);
}

function unrecognized(written: string) {
  const message = `unrecognized configuration parameter "${written}"`;
  return sqlError('undefinedObject', message, nearMiss(written, SETTING_NAMES));
}

/** With no text, the setting goes back to its value in `defaults`. */
export function changeSetting(
  settings: Settings,
  written: string,
  text: string | undefined,
  defaults = DEFAULT_SETTINGS,
): Settings {
  const name = written.toLowerCase();
  if (isCustom(name)) return { ...settings, [name]: text ?? defaults[name] ?? '' };
  if (Object.hasOwn(FACTS, name)) {
    throw sqlError('cannotChangeParameter', `parameter "${name}" cannot be changed`);
  }
  const setting = CHANGEABLE.get(name);
  if (!setting) throw unrecognized(written);
  const value =
    text === undefined ? (defaults[name as Name] ?? setting.initial) : setting.read(text);
  if (value !== undefined) return name in CONSTANTS ? settings : { ...settings, [name]: value };
  const message = `invalid value for parameter "${settingName(name)}": "${text}"`;
  throw sqlError('invalidParameterValue', message, { hint: setting.hint });
}

export function showSetting(settings: Settings, written: string): string {
  const name = written.toLowerCase();
  const setting = CHANGEABLE.get(name);
  if (setting) return setting.show(settings[name as Name] ?? setting.initial);
  const text = isCustom(name)
    ? settings[name]
    : Object.hasOwn(FACTS, name)
      ? FACTS[name]
      : undefined;
  if (text === undefined) throw unrecognized(written);
  return text;
}

/** Changes a session's setting, and with `isLocal` only until its transaction ends. */
export function setSetting(
  session: { settings: Settings; shadowed: Partial<Settings>; readonly defaults: Settings },
  written: string,
  text: string | undefined,
  isLocal: boolean,
): void {
  const name = written.toLowerCase() as Name | CustomName;
  const before = session.settings;
  session.settings = changeSetting(before, written, text, session.defaults);
  if (session.settings === before) return;
  const { [name]: lasting = before[name] ?? '', ...others } = session.shadowed;
  session.shadowed = isLocal ? { ...others, [name]: lasting } : others;
}

/** How long a statement may wait for a lock. */
export function patienceOf({ lock_timeout: limit }: Settings, signal: AbortSignal): Patience {
  return { signal, timeoutMs: limit > 0 ? limit : undefined };
}
