/** What Pitlane and a function server say to each other, as docs/function-servers.md defines it. */
import { sqlError } from '../../catalog/errors.ts';
import {
  arrayOf,
  BOOL,
  type Field,
  MAX_NUMERIC_PRECISION,
  NUMERIC,
  numeric,
  recordOf,
  type SqlType,
  TEXT,
} from '../../catalog/types.ts';

export const VERSION = 'v1';
export const ARROW = 'application/vnd.apache.arrow.stream';
export const JSON_MEDIA = 'application/json';

/** Carries an error that comes after a reply has begun. */
export const ERROR_TRAILER = 'pitlane-error';

export type Operator = '=' | '<>' | '<' | '<=' | '>' | '>=' | 'in' | 'is null' | 'is not null';

export interface WireFilter {
  readonly column: string;
  readonly operator: Operator;
  /** As PostgreSQL prints them, in UTC. None is NULL. */
  readonly values: readonly string[];
}

/** A value counts for this much against a limit, since NULLs and flags take almost no room in Arrow. */
export const BYTES_PER_VALUE = 2;

/** The columns of a request to fold, for a function that takes the state and then these others. */
export function foldFields([state = TEXT, ...inputs]: readonly SqlType[]): Field[] {
  // Few libraries can hold a struct of no fields.
  const types = inputs.length > 0 ? inputs : [BOOL];
  const row = recordOf(types.map((type, place) => ({ name: `f${place + 1}`, type })));
  return [
    { name: 'state', type: state },
    { name: 'rows', type: arrayOf(row) },
  ];
}

export const UTC = { timezone: 'UTC' };

const SIMPLE_TYPES = new Map<unknown, SqlType>([
  ['boolean', { kind: 'bool' }],
  ['smallint', { kind: 'int2' }],
  ['integer', { kind: 'int4' }],
  ['bigint', { kind: 'int8' }],
  ['real', { kind: 'float4' }],
  ['double precision', { kind: 'float8' }],
  ['numeric', NUMERIC],
  ...(
    [
      'text',
      'bytea',
      'uuid',
      'date',
      'time',
      'timestamp',
      'timestamptz',
      'interval',
      'json',
      'jsonb',
    ] as const
  ).map((kind) => [kind, { kind }] as const),
]);

export function violation(message: string, hint?: string) {
  return sqlError('protocolViolation', message, { hint });
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export async function readJson(chunks: AsyncIterable<Buffer>): Promise<unknown> {
  const all: Buffer[] = [];
  for await (const chunk of chunks) all.push(chunk);
  try {
    return JSON.parse(Buffer.concat(all).toString());
  } catch {
    throw violation('the body is not JSON');
  }
}

/** A name, `[element]` for an array, or `{ field: type }` for a composite. */
export function typeOfWire(written: unknown): SqlType {
  if (Array.isArray(written) && written.length === 1 && !Array.isArray(written[0]))
    return arrayOf(typeOfWire(written[0]));
  if (isObject(written) && Object.keys(written).length > 0)
    return recordOf(Object.entries(written).map(([name, of]) => ({ name, type: typeOfWire(of) })));
  const simple = SIMPLE_TYPES.get(written);
  if (simple) return simple;
  const digits = typeof written === 'string' && /^numeric\((\d+), ?(\d+)\)$/.exec(written);
  const [precision = 0, scale = 0] = digits ? digits.slice(1).map(Number) : [];
  if (precision > 0 && precision <= MAX_NUMERIC_PRECISION && scale <= precision)
    return numeric(precision, scale);
  throw violation(`${JSON.stringify(written)} is not a type of the protocol`);
}
