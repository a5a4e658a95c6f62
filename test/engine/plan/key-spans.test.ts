/** Range extraction, against evaluating the filters on every key of a small domain. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { BOOL, INT4, INT8, TEXT } from '../../../catalog/types.ts';
import { compile, placesOf } from '../../../engine/exec/direct/evaluator.ts';
import { and, compare, isNull, literal, not, or } from '../../../engine/plan/build.ts';
import { compareCuts } from '../../../engine/plan/filter-tree.ts';
import { extractSpans, implying } from '../../../engine/plan/key-spans.ts';

const columns = [INT4, INT8, TEXT, BOOL].map((type, id) => ({ kind: 'column', id, type }));
const [a, b, c] = columns;
const terms = [a, b, c];
const DOMAINS = [
  [0, 1, 2, 3, 4, null],
  [0n, 1n, 2n, null],
  ['', 'a', 'ab', 'b', null],
  [false, true],
];
const ROWS = DOMAINS.reduce(
  (rows, domain) => rows.flatMap((row) => domain.map((value) => [...row, value])),
  [[]],
);

const constant = (column, value) => literal(column.type, value);
const is = (column, operator, value) => compare(operator, column, constant(column, value));
const listed = (column, values) => ({
  kind: 'in',
  type: BOOL,
  args: [column, ...values.map((value) => constant(column, value))],
});
const evaluator = (filter) => compile(filter, placesOf(columns), { timezone: 'UTC' });

function holds({ prefix, from, to }, row) {
  const order = (cut) =>
    compareCuts(terms[prefix.length].type, { value: row[prefix.length], isAfter: false }, cut);
  if (prefix.some((value, place) => value !== row[place])) return false;
  return (!from || order(from) >= 0) && (!to || order(to) < 0);
}

const leaf = fc.constantFrom(a, a, b, b, c, columns[3]).chain((column) => {
  const value = fc.constantFrom(...DOMAINS[column.id]);
  const operator = fc.constantFrom(...'= = <> < <= > >= distinct notDistinct'.split(' '));
  return fc.oneof(
    fc.tuple(operator, value).map(([by, other]) => is(column, by, other)),
    fc.tuple(operator, value).map(([by, other]) => compare(by, constant(column, other), column)),
    fc
      .tuple(value, value)
      .map(([low, high]) => and([is(column, '>=', low), is(column, '<', high)])),
    fc.array(value, { minLength: 1, maxLength: 3 }).map((values) => listed(column, values)),
    fc.constant(isNull(column)),
  );
});
const { condition } = fc.letrec((tie) => ({
  parts: fc.array(tie('condition'), { minLength: 2, maxLength: 3 }),
  condition: fc.oneof(
    { maxDepth: 3 },
    leaf,
    tie('parts').map(and),
    tie('parts').map(or),
    tie('condition').map(not),
  ),
}));
const filters = fc.array(condition, { minLength: 1, maxLength: 3 });

describe('range extraction', () => {
  it('keeps every key that passes, once and in order, and is exact where it says so', () => {
    const check = (all) => {
      const { spans, used, exact } = extractSpans(all, terms);
      const tests = all.map(evaluator);
      let reached = 0;
      for (const row of ROWS) {
        const places = spans.flatMap((span, place) => (holds(span, row) ? place : []));
        const passed = tests.map((test) => test(row) === true);
        assert.ok(places.length <= 1 && (places.length === 1 || passed.includes(false)));
        if (places.length === 0) continue;
        assert.ok(places[0] >= reached);
        [reached] = places;
        all.forEach((filter, place) => assert.ok(passed[place] || !exact.has(filter)));
      }
      const again = extractSpans([...used], terms);
      assert.deepEqual([again.exact, again.spans.length], [exact, spans.length]);
    };
    fc.assert(fc.property(filters, check), { seed: 1, numRuns: 1000 });
  });

  it('finds an implication only where there is one', () => {
    let found = 0;
    const check = (all, implied) => {
      const proof = implying(all, implied);
      if (!proof) return;
      found++;
      const [given, follows] = [and(proof), implied].map(evaluator);
      for (const row of ROWS) assert.ok(given(row) !== true || follows(row) === true);
    };
    fc.assert(fc.property(filters, leaf, check), { seed: 1, numRuns: 500 });
    assert.ok(found > 20, `${found} were found`);
  });

  it('enumerates a small interval where the next column gains by it', () => {
    const prefixes = (high) =>
      extractSpans([is(a, '>', 4), is(a, '<=', high), is(b, '=', 9n)], terms).spans.map(
        ({ prefix }) => prefix.join(),
      );
    assert.deepEqual(prefixes(7), ['5,9', '6,9', '7,9']);
    assert.deepEqual(prefixes(7000), ['']);
  });

  it('bounds the product of lists, and needs no normal form', () => {
    const numbers = Array.from({ length: 1000 }, (_, place) => place);
    const lists = [listed(a, numbers), listed(b, numbers.map(BigInt))];
    const { spans, exact } = extractSpans(lists, terms);
    assert.deepEqual([spans.length, [...exact]], [1000, [lists[0]]]);
    const pairs = numbers.map((n) => or([is(a, '<>', n), is(b, '=', BigInt(n))]));
    assert.equal(extractSpans([...pairs, lists[0]], terms).spans.length, 1000);
  });
});
