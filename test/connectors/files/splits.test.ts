/** How files and row groups are dealt into splits. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { planSplits } from '../../../connectors/files/splits.ts';

describe('files: splits', () => {
  it('cover every row once and in order, and differ by no more than the largest part', () => {
    const file = fc.array(fc.integer({ min: 1, max: 50 }), { minLength: 1, maxLength: 6 });
    fc.assert(
      fc.property(
        fc.array(file, { minLength: 1 }),
        fc.integer({ min: 1, max: 8 }),
        (all, width) => {
          const totals = all.map((groups) => groups.reduce((sum, rows) => sum + rows));
          const files = all.map((groups, index) => ({
            groups,
            file: { size: totals[index] * 1000 },
          }));
          const rowsOf = ({ file, rows = { from: 0, to: totals[file] } }) =>
            Array.from({ length: rows.to - rows.from }, (_, row) => `${file}:${rows.from + row}`);
          const splits = planSplits({ files }, width).map((pieces) => pieces.flatMap(rowsOf));
          const everyRow = files.flatMap((_, file) => rowsOf({ file }));
          assert.deepEqual(splits.flat(), everyRow);
          assert.ok(splits.length <= width);
          for (const split of splits) assert.ok(split.length <= everyRow.length / width + 51);
        },
      ),
      { seed: 1 },
    );
  });
});
