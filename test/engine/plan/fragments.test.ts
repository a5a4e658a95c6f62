/** Fragments of generated queries are plain data, and form a DAG that delivers the query's columns. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { deserialize, serialize } from '../../../catalog/serial.ts';
import { SqlError } from '../../../catalog/errors.ts';
import { literal } from '../../../engine/plan/build.ts';
import { addExchanges } from '../../../engine/plan/exchanges.ts';
import { cutFragments, sourcesOf } from '../../../engine/plan/fragments.ts';
import { optimize } from '../../../engine/plan/optimize.ts';
import { allNodes, columnsOf, outerReferencesOf } from '../../../engine/plan/traverse.ts';
import { bindQuery, environment } from '../../generator/binding.ts';
import { listCalls } from '../../generator/calls.ts';
import { show } from '../../generator/phrases.ts';
import { generate } from '../../generator/queries.ts';
import { ALL_TYPES, valuesOf } from '../../support/values.ts';

const OPTIONS = { seed: 1, numRuns: 200 };

const calls = await listCalls();
const queries = fc.noShrink(fc.nat()).map((seed) => show(generate(seed, calls).phrase));

const constants = fc
  .constantFrom(...ALL_TYPES)
  .chain((type) => valuesOf(type).map((value) => literal(type, value)));

/** Passes over the queries that are meant to be refused. */
async function fragmentsOf(sql, parameters = []) {
  const { plan, ids } = await bindQuery(sql, parameters).catch((error) => {
    fc.pre(!(error instanceof SqlError));
    throw error;
  });
  const connectors = new Map([['rows', { filterSupport: (_, all) => all.map(() => 'exact') }]]);
  const optimized = optimize(plan, { environment, connectors });
  return cutFragments(addExchanges(optimized, { ids, scanRows: ({ id }) => id % 3 }));
}

/** A property that is `undefined` means what a missing one does. */
function withoutUndefined(data) {
  if (Array.isArray(data)) return data.map(withoutUndefined);
  if (data instanceof Uint8Array) return new Uint8Array(data);
  if (typeof data !== 'object' || data === null) return data;
  const entries = Object.entries(data).filter(([, value]) => value !== undefined);
  return Object.fromEntries(entries.map(([key, value]) => [key, withoutUndefined(value)]));
}

describe('fragments', () => {
  it('survive serializing, with constants of every type', () =>
    fc.assert(
      fc.asyncProperty(queries, constants, async (query, constant) => {
        const fragments = await fragmentsOf(`SELECT *, $1, '~note' FROM (${query}) q`, [constant]);
        assert.deepEqual(deserialize(serialize(fragments)), withoutUndefined(fragments));
      }),
      OPTIONS,
    ));

  it('each stand alone, and receive what their sources send', () =>
    fc.assert(
      fc.asyncProperty(queries, async (query) => {
        const fragments = await fragmentsOf(query);
        const kinds = (columns) => columns.map(({ type }) => type.kind);
        const descend = (id, limit) => {
          assert.ok(limit > 0, 'the fragments form a cycle');
          for (const source of sourcesOf(fragments[id])) descend(source, limit - 1);
        };
        descend(0, fragments.length);
        assert.equal(fragments[0].spread, false);
        assert.equal(new Set(fragments.flatMap(sourcesOf)).size, fragments.length - 1);
        for (const { plan, spread } of fragments) {
          assert.deepEqual([...outerReferencesOf(plan)], []);
          for (const node of allNodes(plan).filter(({ kind }) => kind === 'receive')) {
            assert.deepEqual(kinds(node.columns), kinds(columnsOf(fragments[node.fragment].plan)));
            assert.ok(!spread || node.type === 'broadcast', 'every task would get all the rows');
          }
        }
      }),
      OPTIONS,
    ));
});
