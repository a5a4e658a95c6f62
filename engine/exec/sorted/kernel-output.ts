/** Lets the kernel scan our streams, by filling raw vectors. */
import duckdb from '@duckdb/node-bindings';
import { BOOL, type SqlType } from '../../../catalog/types.ts';
import type { KernelQuery } from '../../worker-connector.ts';
import { TURN_MS } from '../../sort/pacing.ts';
import { type Block, endOf, isBlock, type Rows } from '../../sort/rows.ts';
import { fieldList } from '../../sql/print/kernel-values.ts';
import { type ChunkSource, offer } from '../offers.ts';
import type { RunningTask } from '../running-task.ts';
import { ABSENT } from './payload.ts';
import type { Stream } from './streams.ts';
import { VectorBuilder } from './to-vectors.ts';

/** A chunk of wide rows ends early. */
const MAX_CHUNK_WORDS = 2 ** 18;

/** One reading of a stream. */
class Scan implements ChunkSource {
  readonly #rows: Rows;
  readonly #builders: readonly VectorBuilder[];
  readonly #capacity = duckdb.vector_size();
  #block: Block = new Int32Array(0);
  #row = 0;
  #isDone = false;

  constructor(private readonly stream: Stream) {
    this.#rows = stream.open();
    this.#builders = stream.slots.map((slot) => new VectorBuilder(stream.layout.shapes[slot]!));
  }

  /**
   * An empty chunk ends a scan. So when a turn passes with no row to show, as in a join that finds
   * no match, the chunk gets one row that is marked as not present.
   */
  fill(chunk: duckdb.DataChunk): void {
    const builders = this.#builders;
    const found = this.#gather();
    const count = found === 0 && !this.#isDone ? 1 : found;
    builders.forEach((builder, place) => {
      if (count > found) builder.add(this.#block, ABSENT);
      builder.flush(duckdb.data_chunk_get_vector(chunk, place));
    });
    const { buffer } = new Uint8Array(this.#capacity).fill(1, 0, found);
    const present = duckdb.data_chunk_get_vector(chunk, builders.length);
    duckdb.copy_data_to_vector(present, 0, buffer, 0, count);
    duckdb.data_chunk_set_size(chunk, count);
  }

  close(): void {
    this.#rows.return?.();
  }

  #gather(): number {
    const { layout, slots } = this.stream;
    const builders = this.#builders;
    const deadline = performance.now() + TURN_MS;
    let count = 0;
    for (let words = 0; count < this.#capacity && words < MAX_CHUNK_WORDS; count++) {
      if (this.#row === this.#block.length && !this.#nextBlock(deadline)) break;
      const block = this.#block;
      const row = this.#row;
      layout.locate(block, row);
      for (let place = 0; place < builders.length; place++) {
        builders[place]!.add(block, layout.starts[slots[place]!]!);
      }
      this.#row = endOf(block, row);
      words += this.#row - row;
    }
    return count;
  }

  #nextBlock(deadline: number): boolean {
    do {
      const step = this.#rows.next();
      this.#isDone = step.done === true;
      if (step.done || step.value instanceof Promise) return false;
      if (isBlock(step.value)) {
        this.#block = step.value;
        this.#row = 0;
        return true;
      }
    } while (performance.now() < deadline);
    return false;
  }
}

/** A query for the stream's rows in their order, good for any number of runs until the task ends. */
export function queryOf(task: RunningTask, stream: Stream, types: readonly SqlType[]): KernelQuery {
  const list = fieldList(types.map((_, place) => `f${place}`));
  const rows = offer(task, { types: [...types, BOOL], open: () => new Scan(stream) });
  // The limit keeps other filters off the rows that are not present, and keeps the rest in order.
  return `SELECT ${list} FROM ${rows} AS sorted WHERE sorted.f${types.length} LIMIT ${Number.MAX_SAFE_INTEGER}`;
}
