/** The messages that the server sends, except those that carry rows. */
import type { ErrorFields } from '../../catalog/errors.ts';
import { builtinOf, oidOfType, typeModifier } from '../../catalog/type-oids.ts';
import type { Field, SqlType } from '../../catalog/types.ts';
import { isBinaryAt } from '../../engine/results/messages.ts';
import type { Completion } from '../../engine/statements/context.ts';

function int16(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(2);
  bytes.writeUInt16BE(value & 0xffff);
  return bytes;
}

function int32(value: number): Buffer {
  const bytes = Buffer.allocUnsafe(4);
  bytes.writeInt32BE(value);
  return bytes;
}

function string(text: string): Buffer {
  return Buffer.from(`${text.replaceAll('\0', '\\0')}\0`);
}

function message(type: string, parts: readonly Uint8Array[] = []): Buffer {
  const bytes = Buffer.concat([Buffer.allocUnsafe(5), ...parts]);
  bytes[0] = type.charCodeAt(0);
  bytes.writeInt32BE(bytes.length - 1, 1);
  return bytes;
}

export const PARSE_COMPLETE = message('1');
export const BIND_COMPLETE = message('2');
export const CLOSE_COMPLETE = message('3');
export const COPY_DONE = message('c');
export const EMPTY_QUERY = message('I');
export const PORTAL_SUSPENDED = message('s');
const NO_DATA = message('n');

export const READY_FOR_QUERY = {
  implicit: message('Z', [Buffer.from('I')]),
  block: message('Z', [Buffer.from('T')]),
  failed: message('Z', [Buffer.from('E')]),
};

const AUTHENTICATION_CODES = { ok: 0, sasl: 10, saslContinue: 11, saslFinal: 12 };

export function authenticationMessage(kind: keyof typeof AUTHENTICATION_CODES, data = ''): Buffer {
  return message('R', [int32(AUTHENTICATION_CODES[kind]), Buffer.from(data)]);
}

export function backendKeyData(id: number, secret: Uint8Array): Buffer {
  return message('K', [int32(id), secret]);
}

export function negotiateProtocolVersion(
  version: number,
  unknownOptions: readonly string[],
): Buffer {
  return message('v', [
    int32(version),
    int32(unknownOptions.length),
    ...unknownOptions.map(string),
  ]);
}

export function parameterStatus(name: string, value: string): Buffer {
  return message('S', [string(name), string(value)]);
}

export function parameterDescription(types: readonly SqlType[]): Buffer {
  return message('t', [int16(types.length), ...types.map((type) => int32(oidOfType(type)))]);
}

/** Of columns that are all sent as text. A prepared statement's are asked for at each run. */
const descriptions = new WeakMap<readonly Field[], Buffer>();

/** With no fields, the message that says there will be no rows. */
export function rowDescription(
  fields: readonly Field[] | undefined,
  binary: readonly boolean[] = [],
): Buffer {
  if (!fields) return NO_DATA;
  if (binary.includes(true)) return describeRow(fields, binary);
  const description = descriptions.get(fields) ?? describeRow(fields, binary);
  descriptions.set(fields, description);
  return description;
}

function describeRow(fields: readonly Field[], binary: readonly boolean[]): Buffer {
  const columns = fields.flatMap(({ name, type }, column) => {
    // The table and the column that it came from stay zero, as for a computed one.
    const bytes = Buffer.alloc(18);
    bytes.writeInt32BE(oidOfType(type), 6);
    bytes.writeInt16BE(type.kind === 'array' ? -1 : builtinOf(type).size, 10);
    bytes.writeInt32BE(typeModifier(type), 12);
    bytes.writeInt16BE(Number(isBinaryAt(binary, column)), 16);
    return [string(name), bytes];
  });
  return message('T', [int16(fields.length), ...columns]);
}

/** The commands whose tags end in a number of rows. */
const COUNTED = new Set(['SELECT', 'INSERT', 'UPDATE', 'DELETE', 'MERGE', 'COPY', 'FETCH', 'MOVE']);

/** By command, for no row and for one. */
const completions = [new Map<string, Buffer>(), new Map<string, Buffer>()];

export function commandComplete({ command, rowCount = 0 }: Completion): Buffer {
  const known = completions[rowCount]?.get(command);
  if (known) return known;
  const name = command === 'INSERT' ? 'INSERT 0' : command;
  const completion = message('C', [string(COUNTED.has(command) ? `${name} ${rowCount}` : name)]);
  completions[rowCount]?.set(command, completion);
  return completion;
}

/** Every column is text, in both directions. */
export function copyResponse(direction: 'in' | 'out', columnCount: number): Buffer {
  const parts = [Buffer.alloc(1), int16(columnCount), Buffer.alloc(2 * columnCount)];
  return message(direction === 'in' ? 'G' : 'H', parts);
}

export function report(
  severity: 'NOTICE' | 'WARNING' | 'ERROR' | 'FATAL',
  error: ErrorFields,
): Buffer {
  const { code, detail, hint, position } = error;
  const fields = {
    S: severity,
    V: severity,
    C: code,
    M: error.message,
    D: detail,
    H: hint,
    P: position,
  };
  const parts = Object.entries(fields).flatMap(([tag, value]) =>
    value === undefined ? [] : string(`${tag}${value}`),
  );
  return message(severity === 'ERROR' || severity === 'FATAL' ? 'E' : 'N', [...parts, string('')]);
}
