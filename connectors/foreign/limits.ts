/** The options that every kind of server has. */
import { sqlError } from '../../catalog/errors.ts';
import type { ForeignOptions } from '../../catalog/schema/objects.ts';

const DEFAULTS = { max_connections: 8, connect_timeout: 10, read_timeout: 120, idle_timeout: 30 };

/** Timers count milliseconds in 31 bits. */
const MAX_SECONDS = 2_000_000;

export const LIMIT_NAMES = Object.keys(DEFAULTS);

export interface Limits {
  readonly maxConnections: number;
  readonly connectMs: number;
  readonly readMs: number;
  readonly idleMs: number;
}

export function invalidOption(name: string, hint: string): Error {
  return sqlError('invalidParameterValue', `invalid value for option "${name}"`, { hint });
}

export function requiredOption(options: ForeignOptions, name: string): string {
  const value = options[name];
  if (value === undefined) throw sqlError('missingOption', `option "${name}" is required`);
  return value;
}

export function limitsOf(options: ForeignOptions, leastConnections = 1): Limits {
  const milliseconds = (name: keyof typeof DEFAULTS) => {
    const seconds = Number(options[name] ?? DEFAULTS[name]);
    if (seconds > 0 && seconds <= MAX_SECONDS) return seconds * 1000;
    throw invalidOption(name, `Give a number of seconds, above 0 and up to ${MAX_SECONDS}.`);
  };
  const maxConnections = Number(options.max_connections ?? DEFAULTS.max_connections);
  if (!Number.isInteger(maxConnections) || maxConnections < leastConnections)
    throw invalidOption('max_connections', `Give a whole number of at least ${leastConnections}.`);
  return {
    maxConnections,
    connectMs: milliseconds('connect_timeout'),
    readMs: milliseconds('read_timeout'),
    idleMs: milliseconds('idle_timeout'),
  };
}
