/** The settings a session can change, each with how it is read and shown. */
import { sqlError, unsupported } from '../catalog/errors.ts';
import { resolveTimeZone } from '../catalog/values/time-zone.ts';
import { quoteIdentifier, splitIdentifiers } from './sql/identifiers.ts';
import { nearMiss } from './sql/near-miss.ts';

interface Setting<T> {
  readonly initial: T;
  /** Returns nothing for text that is no value of this setting. */
  read(text: string): T | undefined;
  show(value: T): string;
  readonly hint?: string;
}

/** The first choice is the default. Those in `missing` are refused as unsupported. */
function choice<const T extends string>(choices: readonly [T, ...T[]], missing: string[] = []) {
  return {
    initial: choices[0],
    read(text) {
      if (missing.includes(text.toLowerCase())) throw unsupported(`the setting's value "${text}"`);
      return choices.find((each) => each === text.toLowerCase());
    },
    show: (value: T) => value,
    hint: `Available values: ${choices.join(', ')}.`,
  } satisfies Setting<T>;
}

function toggle(initial: boolean): Setting<boolean> {
  return {
    initial,
    read: (text) =>
      /^(on|true|yes|1)$/i.test(text) ? true : /^(off|false|no|0)$/i.test(text) ? false : undefined,
    show: (value) => (value ? 'on' : 'off'),
    hint: 'Available values: on, off.',
  };
}

const MILLISECONDS = { d: 86_400_000, h: 3_600_000, min: 60_000, s: 1000, ms: 1, us: 0.001 };

const duration: Setting<number> = {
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

const schemaList: Setting<readonly string[]> = {
  initial: ['$user', 'public'],
  read: (text) => splitIdentifiers(text, ','),
  show: (names) => names.map(quoteIdentifier).join(', '),
};

const timeZone: Setting<string> = {
  initial: 'UTC',
  read: resolveTimeZone,
  show: (name) => name,
  hint: 'Use a name such as UTC or Europe/Paris.',
};

const SETTINGS = {
  default_table_access_method: choice(['spanner', 'procella'], ['mesa', 'napa']),
  dialect: choice(['postgres'], ['googlesql']),
  execution_mode: choice(['auto', 'central', 'distributed']),
  join_strategy: choice(['auto', 'broadcast'], ['shuffle', 'lookup', 'merge']),
  pushdown: toggle(true),
  reuse: toggle(true),
  search_path: schemaList,
  sort_method: choice(['auto', 'kernel'], ['ovc']),
  statement_timeout: duration,
  timezone: timeZone,
};

const MISSING_SETTINGS = ['read_timestamp', 'max_staleness'];

type Name = keyof typeof SETTINGS;

export type Settings = {
  readonly [N in Name]: NonNullable<ReturnType<(typeof SETTINGS)[N]['read']>>;
};

export const SETTING_NAMES = Object.keys(SETTINGS) as readonly Name[];

export const DEFAULT_SETTINGS = Object.fromEntries(
  SETTING_NAMES.map((name) => [name, SETTINGS[name].initial]),
) as Settings;

function lookUp(written: string): [Name, Setting<unknown>] {
  const name = SETTING_NAMES.find((each) => each === written.toLowerCase());
  if (name) return [name, SETTINGS[name]];
  if (MISSING_SETTINGS.includes(written.toLowerCase())) throw unsupported(`the setting ${written}`);
  const message = `unrecognized configuration parameter "${written}"`;
  throw sqlError('undefinedObject', message, nearMiss(written, SETTING_NAMES));
}

/** With no text, the setting goes back to its value in `defaults`. */
export function changeSetting(
  settings: Settings,
  written: string,
  text: string | undefined,
  defaults = DEFAULT_SETTINGS,
): Settings {
  const [name, setting] = lookUp(written);
  const value = text === undefined ? defaults[name] : setting.read(text);
  if (value !== undefined) return { ...settings, [name]: value };
  const message = `invalid value for parameter "${name}": "${text}"`;
  throw sqlError('invalidParameterValue', message, { hint: setting.hint });
}

export function showSetting(settings: Settings, written: string): string {
  const [name, setting] = lookUp(written);
  return setting.show(settings[name]);
}
