/** Rows of small integers as streams, and back, with their codes checked on the way. */
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { putInteger, putNull } from '../../../engine/sort/keys.ts';
import { deriveCodes } from '../../../engine/sort/presorted.ts';
import {
  BlockWriter,
  endOf,
  HEADER,
  isBlock,
  OFFSET,
  payloadOf,
} from '../../../engine/sort/rows.ts';
import { MemoryBudget } from '../../../engine/sort/workspace.ts';

/** Call inside `describe`. Gives a maker of workspaces, whose files go when the suite ends. */
export function workspaces() {
  let root;
  before(() => (root = mkdtempSync(join(tmpdir(), 'pitlane-sort-'))));
  after(() => rmSync(root, { recursive: true }));
  return (bytes = 2 ** 28) => {
    const directory = mkdtempSync(join(root, 'space-'));
    let files = 0;
    return {
      directory,
      budget: new MemoryBudget(bytes),
      peers: 1,
      counters: { rowComparisons: 0, columnComparisons: 0, spilledRows: 0 },
      temporaryPath: () => join(directory, String(files++)),
    };
  };
}

function putKey(out, key) {
  for (const value of key) {
    if (value === null) putNull(out, false);
    else putInteger(out, Math.floor(value / 2 ** 32), value | 0);
  }
}

/** A row is `{ key, payload }`. The blocks share their memory, and have pauses between them. */
export function* streamOf(rows, blockWords = 50) {
  const out = new BlockWriter(blockWords);
  for (const { key, payload } of rows) {
    const row = out.startRow(0);
    putKey(out, key);
    out.endKey(row);
    for (const word of payload) out.push(word);
    out.endRow(row);
    if (out.isFull) yield* [out.take(), undefined];
  }
  yield out.take();
}

export function sortedStreamOf(rows, columns) {
  const counters = { rowComparisons: 0, columnComparisons: 0 };
  return deriveCodes(streamOf(rows), columns, counters, 'a test');
}

/** The payloads of a sorted stream. Every offset must be exactly the length of the shared prefix. */
export function payloadsOf(stream) {
  const payloads = [];
  let last = [];
  for (const block of stream) {
    if (!isBlock(block)) continue;
    for (let row = 0; row < block.length; row = endOf(block, row)) {
      const key = block.slice(row + HEADER, payloadOf(block, row));
      const differs = key.findIndex((word, at) => word !== last[at]);
      assert.equal(block[row + OFFSET], differs < 0 ? key.length : differs, 'a wrong offset');
      payloads.push([...block.subarray(payloadOf(block, row), endOf(block, row))]);
      last = key;
    }
  }
  return payloads;
}

export function compareKeys(a, b) {
  const place = a.findIndex((value, at) => value !== b[at]);
  return place < 0 ? 0 : (a[place] ?? Infinity) - (b[place] ?? Infinity);
}

export function sortedBy(rows, columns = Infinity) {
  return rows.toSorted((a, b) => compareKeys(a.key.slice(0, columns), b.key.slice(0, columns)));
}

export function finish(work) {
  for (const step of work) assert.equal(step, undefined);
}
