/** Streams of rows whose payloads hold SQL values, and how they get their keys. */
import type { SqlType } from '../../../catalog/types.ts';
import {
  prefixWords,
  putBytes,
  putFloat,
  putInteger,
  putNull,
  putWideInteger,
  reverse,
} from '../../sort/keys.ts';
import { type Block, BlockWriter, endOf, isBlock, OFFSET, type Rows } from '../../sort/rows.ts';
import { ABSENT, bytesOf, floatAt, Layout, maskWords, setPresent, type Shape } from './payload.ts';

export interface Stream {
  readonly layout: Layout;
  /** By column, its slot in the payload. */
  readonly slots: readonly number[];
  /** How many columns the key has. */
  readonly keyColumns: number;
  /** Reads the rows from their start. */
  open(): Rows;
}

export interface KeyColumn {
  /** A column of the stream, whose type `isSelfOrdering`. */
  readonly column: number;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
}

/** Whether a value's own bits make its key. For the other types the kernel makes a string. */
export function isSelfOrdering({ kind }: SqlType): boolean {
  return kind !== 'interval' && kind !== 'jsonb' && kind !== 'array' && kind !== 'record';
}

/** A stream whose payload is just its columns, in one tuple. */
export function plainStream(layout: Layout, keyColumns: number, open: () => Rows): Stream {
  return { layout, slots: layout.shapes.map((_, slot) => slot), keyColumns, open };
}

/** Writes a value as one ascending column of a key. `bytes` is a view of `words`. */
export function putValue(
  out: BlockWriter,
  shape: Shape,
  words: Int32Array,
  bytes: Uint8Array,
  at: number,
): void {
  if (shape.form === 'bytes') {
    const start = (at + 1) * Int32Array.BYTES_PER_ELEMENT;
    putBytes(out, bytes, start, start + words[at]!);
  } else if (shape.form === 'float') putFloat(out, floatAt(shape, words, at));
  else if (shape.words === 1) putInteger(out, words[at]! >> 31, words[at]!);
  else if (shape.words === 2) putInteger(out, words[at + 1]!, words[at]!);
  else putWideInteger(out, words, at);
}

/** Writes as one tuple some values of the row that the layout last located. */
export function putTuple(out: BlockWriter, from: Layout, block: Block, slots: readonly number[]) {
  const { starts, ends } = from;
  const mask = out.pushZeros(maskWords(slots.length));
  for (let place = 0; place < slots.length; place++) {
    const slot = slots[place]!;
    if (starts[slot] === ABSENT) continue;
    setPresent(out.words, mask, place);
    out.append(block, starts[slot]!, ends[slot]!);
  }
}

/**
 * The stream with other keys: the first `kept` columns of its own, with their codes, and then the
 * `added`. Its payload becomes one tuple of its first `width` columns.
 */
export function rekey(
  input: Stream,
  kept: number,
  added: readonly KeyColumn[],
  width = input.slots.length,
): Stream {
  const { layout } = input;
  const slots = input.slots.slice(0, width);
  const keySlots = added.map(({ column }) => input.slots[column]!);

  function convert(block: Block, out: BlockWriter): void {
    const bytes = bytesOf(block);
    for (let from = 0; from < block.length; from = endOf(block, from)) {
      const keptWords = prefixWords(block, from, kept);
      const offset = Math.min(block[from + OFFSET]!, keptWords);
      const row = out.startWithKey(block, from, keptWords, offset);
      layout.locate(block, from);
      for (let index = 0; index < added.length; index++) {
        const { descending, nullsFirst } = added[index]!;
        const slot = keySlots[index]!;
        const start = out.size;
        if (layout.starts[slot] === ABSENT) {
          putNull(out, nullsFirst);
          continue;
        }
        putValue(out, layout.shapes[slot]!, block, bytes, layout.starts[slot]!);
        if (descending) reverse(out, start);
      }
      out.endKey(row);
      putTuple(out, layout, block, slots);
      out.endRow(row);
    }
  }

  const shapes = slots.map((slot) => layout.shapes[slot]!);
  return plainStream(new Layout([shapes]), kept + added.length, function* () {
    const out = new BlockWriter();
    for (const step of input.open()) {
      if (isBlock(step)) convert(step, out);
      yield isBlock(step) ? out.take() : step;
    }
  });
}
