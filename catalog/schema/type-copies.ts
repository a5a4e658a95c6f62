/** Finds the copies of a composite type, wherever they lie in the plain data of a definition. */
import type { Composite } from '../types.ts';
import type { ObjectId } from './objects.ts';

function isBranch(data: unknown): data is Record<string, unknown> {
  return typeof data === 'object' && data !== null && !ArrayBuffer.isView(data);
}

function isCopy(data: Record<string, unknown>, id: ObjectId): boolean {
  return data.kind === 'record' && (data.composite as Composite | undefined)?.id === id;
}

export function mentionsType(data: unknown, id: ObjectId): boolean {
  if (!isBranch(data)) return false;
  return isCopy(data, id) || Object.values(data).some((part) => mentionsType(part, id));
}

export function withTypeName<Data>(data: Data, id: ObjectId, name: string): Data {
  if (!isBranch(data) || !mentionsType(data, id)) return data;
  if (isCopy(data, id)) return { ...data, composite: { ...(data.composite as Composite), name } };
  if (Array.isArray(data)) return data.map((part: unknown) => withTypeName(part, id, name)) as Data;
  const entries = Object.entries(data).map(([key, part]) => [key, withTypeName(part, id, name)]);
  return Object.fromEntries(entries) as Data;
}
