/**
 * JSON for stored definitions and manifests, extended to the values JSON cannot spell. Each of
 * those becomes a string that starts with `~` and a letter; a real string that starts with `~`
 * gets a second one.
 */
import { sqlError } from './errors.ts';

/** As in JSON, a property that is `undefined` is left out. */
export function serialize(data: unknown): Uint8Array {
  return new TextEncoder().encode(JSON.stringify(data ?? null, tag));
}

export function deserialize<T>(bytes: Uint8Array): T {
  try {
    return JSON.parse(new TextDecoder('utf-8', { fatal: true }).decode(bytes), untag) as T;
  } catch (error) {
    throw sqlError('dataCorrupted', 'a stored record is damaged', { detail: String(error) });
  }
}

function tag(this: Record<string, unknown>, property: string): unknown {
  // The replacer's own argument has been through `toJSON`, which hides a Buffer.
  const value = this[property];
  if (typeof value === 'string') return value.startsWith('~') ? `~${value}` : value;
  if (typeof value === 'bigint') return `~i${value}`;
  if (Object.is(value, -0)) return '~f-0';
  if (typeof value === 'number') return Number.isFinite(value) ? value : `~f${value}`;
  if (value instanceof Uint8Array) return `~b${Buffer.from(value).toString('base64')}`;
  if (typeof value === 'object' && value !== null && !Array.isArray(value)) {
    const kind = Object.prototype.toString.call(value);
    if (kind !== '[object Object]') throw sqlError('internalError', `cannot serialize ${kind}`);
  }
  return value;
}

function untag(_property: string, value: unknown): unknown {
  if (typeof value !== 'string' || !value.startsWith('~')) return value;
  switch (value[1]) {
    case '~':
      return value.slice(1);
    case 'i':
      return BigInt(value.slice(2));
    case 'f':
      return Number(value.slice(2));
    case 'b':
      return new Uint8Array(Buffer.from(value.slice(2), 'base64'));
    default:
      throw new Error(`unknown tag ${value.slice(0, 2)}`);
  }
}
