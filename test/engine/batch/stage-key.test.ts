/** Which stages of an earlier attempt may stand in for those of a new plan. */
import assert from 'node:assert/strict';
import { INT4 } from '../../../catalog/types.ts';
import { stageKey } from '../../../engine/batch/stage-key.ts';
import { compare, literal, reference } from '../../../engine/plan/build.ts';

function keyOf({ base = 0, field = 0, side = 0, source = 'a', count = 2, release = '1' } = {}) {
  const column = (id) => ({ id, name: 'c', type: INT4 });
  const columns = [column(base + 1), column(base + 2)];
  const filters = [compare('=', reference(column(field)), literal(INT4, 7))];
  const table = { connector: 'procella', name: 't', fields: [], handle: { id: 9 } };
  const left = { kind: 'scan', id: base + 3, table, columns: [columns[0]], filters };
  const right = { kind: 'receive', type: 'hash', fragment: base + 4, columns: [columns[1]] };
  const plan = { kind: 'join', type: 'inner', left, right };
  const partitioning = { kind: 'hash', keys: [reference(columns[side])], count };
  return stageKey({ id: base + 5, plan, partitioning }, () => source, release);
}

describe("a stage's key", () => {
  it('does not depend on how the plan is numbered', () => {
    assert.equal(keyOf({ base: 40 }), keyOf());
  });

  it('tells apart filters, inputs, partitionings and releases', () => {
    const others = [
      { field: 5 },
      { field: 6 },
      { side: 1 },
      { source: 'b' },
      { count: 3 },
      { release: '2' },
    ];
    assert.equal(new Set([{}, ...others].map(keyOf)).size, others.length + 1);
  });
});
