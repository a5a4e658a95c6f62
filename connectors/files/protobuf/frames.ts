/** Finds the messages in a file, a block at a time. */
import { closeSync, createReadStream, createWriteStream, openSync, readSync } from 'node:fs';
import { pipeline } from 'node:stream/promises';
import { setImmediate as turn } from 'node:timers/promises';
import { createGunzip } from 'node:zlib';
import { sqlError } from '../../../catalog/errors.ts';
import { MAX_VARINT_BYTES, WireFault, WireReader } from '../../../engine/protobuf/wire.ts';
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { checkUnchanged, fileError, type SourceFile } from '../source-file.ts';

/** `delimited`: each message follows its length, as a varint. `single`: the file is one message. */
export const FRAMINGS = ['delimited', 'single'] as const;
export type Framing = (typeof FRAMINGS)[number];

const BLOCK_BYTES = 2 ** 20;
const MAX_MESSAGE_BYTES = 2 ** 26;
const MAX_GROUPS = 256;

export interface Frames {
  /** How many messages each stretch of the file has. A split takes whole stretches. */
  readonly groups: readonly number[];
  /** Where each stretch starts, and then where the last one ends. */
  readonly offsets: readonly number[];
}

export interface Block {
  readonly bytes: Buffer;
  /** Where the bytes lie in the file. */
  readonly base: number;
  /** Where each of its messages starts and ends among the bytes, in turn. It has at least one. */
  readonly bounds: readonly number[];
}

const HINTS: Readonly<Record<Framing, string>> = {
  delimited:
    "Check that the file is whole and holds this message. If it has just one, with no length before it, give framing 'single'.",
  single:
    "Check that the file is whole and holds this message. If it has several, each after its length, give framing 'delimited'.",
};

export function faultIn(file: SourceFile, framing: Framing, base: number, error: unknown): unknown {
  if (!(error instanceof WireFault)) return error;
  const notes = error.condition === 'invalidEncoding' ? {} : { hint: HINTS[framing] };
  return error.within(`file "${file.name}"`, base, notes);
}

function isCompressed({ name }: SourceFile): boolean {
  return /\.gz$/i.test(name);
}

/** The file itself, or a copy that is not compressed and lasts as long as the task. */
export async function plainFile(file: SourceFile, task: TaskContext): Promise<SourceFile> {
  if (!isCompressed(file)) return file;
  const path = task.temporaryPath();
  const copy = createWriteStream(path, { mode: 0o600 });
  await pipeline(createReadStream(file.path), createGunzip(), copy, { signal: task.signal }).catch(
    (error: unknown) => {
      task.signal.throwIfAborted();
      const isDamaged = (error as NodeJS.ErrnoException).code?.startsWith('Z_');
      throw fileError(
        'decompress file',
        file.name,
        isDamaged ? sqlError('invalidBinary', (error as Error).message) : error,
      );
    },
  );
  return { ...file, path, size: copy.bytesWritten };
}

function requireReadable(length: number, left: number, offset: number): void {
  if (length > left)
    throw new WireFault(
      `a message has a length of ${length}, with only ${left} bytes left`,
      offset,
    );
  if (length <= MAX_MESSAGE_BYTES) return;
  const problem = `a message has ${length} bytes, and the most is ${MAX_MESSAGE_BYTES}`;
  throw new WireFault(problem, offset, 'programLimitExceeded');
}

/** The whole messages that the bytes begin with, where the file has `left` from their start. */
function boundsIn(bytes: Buffer, left: number): { bounds: number[]; needed: number } {
  const reader = new WireReader();
  reader.bytes = bytes;
  const bounds: number[] = [];
  const last = bytes.length === left ? left : bytes.length - MAX_VARINT_BYTES;
  while (reader.at < last) {
    const start = reader.at;
    const length = reader.size(bytes.length);
    requireReadable(length, left - reader.at, start);
    const end = reader.at + length;
    if (end > bytes.length) return { bounds, needed: end - start };
    bounds.push(reader.at, (reader.at = end));
  }
  return { bounds, needed: 0 };
}

/** It blocks the thread as it reads, since the kernel cannot wait for a promise. */
export function* blocksOf(
  file: SourceFile,
  framing: Framing,
  from: number,
  to: number,
): Generator<Block> {
  let descriptor: number | undefined;
  let base = from;
  const read = (length: number) => {
    const bytes = Buffer.allocUnsafe(length);
    try {
      descriptor ??= openSync(file.path, 'r');
      for (let at = 0, count = 0; at < length; at += count) {
        count = readSync(descriptor, bytes, at, length - at, base + at);
        if (count === 0) throw sqlError('objectInUse', 'it changed while it was being read');
      }
    } catch (error) {
      throw fileError('read file', file.name, error);
    }
    return bytes;
  };
  try {
    if (framing === 'single') {
      requireReadable(to, to, 0);
      yield { bytes: read(to), base, bounds: [0, to] };
      return;
    }
    for (let wanted = 0; base < to;) {
      const bytes = read(Math.min(Math.max(wanted, BLOCK_BYTES), to - base));
      const { bounds, needed } = boundsIn(bytes, to - base);
      if (bounds.length > 0) yield { bytes, base, bounds };
      base += bounds.at(-1) ?? 0;
      wanted = needed;
    }
  } catch (error) {
    throw faultIn(file, framing, base, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Follows the lengths alone, so it knows nothing of what the messages hold. */
export async function surveyFrames(
  source: SourceFile,
  framing: Framing,
  task: TaskContext,
): Promise<Frames> {
  const file = await plainFile(source, task);
  if (framing === 'single') return { groups: [1], offsets: [0, file.size] };
  // Every task that had a part of a compressed file would have to expand it all.
  const stride = isCompressed(file) ? Infinity : file.size / MAX_GROUPS;
  const groups: number[] = [];
  const offsets: number[] = [];
  for (const { base, bounds } of blocksOf(file, framing, 0, file.size)) {
    const goesOn = base - (offsets.at(-1) ?? -Infinity) < stride;
    if (!goesOn) offsets.push(base);
    groups.push(bounds.length / 2 + (goesOn ? (groups.pop() ?? 0) : 0));
    await turn();
    task.signal.throwIfAborted();
  }
  await checkUnchanged(source);
  return { groups, offsets: [...offsets, file.size] };
}
