/** The benchmark notices a wrong answer, and forgives only spelling, order and float noise. */
import assert from 'node:assert/strict';
import { compareAnswers } from '../../bench/answers.ts';

const compare = (kind, ours, theirs) =>
  compareAnswers(
    ours.map((value) => [value]),
    { kinds: [kind], rows: theirs.map((value) => [value]) },
  );

describe('compareAnswers', () => {
  it('accepts other spellings and float noise', () => {
    assert.equal(compare('decimal', ['100', '1.5', '0'], ['100.00', '1.50', '0.0']), 'same');
    assert.equal(compare('float', ['0.3', '0', null], [0.1 + 0.2, 0, null]), 'same');
    assert.equal(compare('timestamp', ['2024-01-02T03:04:05'], ['2024-01-02 03:04:05']), 'same');
  });

  it('tells when only the order differs', () => {
    assert.equal(compare('exact', ['1', '2'], [2, 1]), 'reordered');
  });

  it('refuses any other difference', () => {
    for (const [kind, ours, theirs] of [
      ['exact', ['9007199254740993'], ['9007199254740992']],
      ['exact', ['1', '1', '2'], [1, 2, 2]],
      ['exact', ['1'], [1, 1]],
      ['decimal', ['12345678901234.01'], ['12345678901234.02']],
      ['decimal', ['10'], ['100.0']],
      ['float', ['1.000001'], [1]],
      ['float', ['1'], [Infinity]],
      ['float', [null], [0]],
    ]) {
      assert.throws(() => compare(kind, ours, theirs), /Pitlane gave/);
    }
  });
});
