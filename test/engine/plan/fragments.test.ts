/** Fragments of generated queries are plain data, and form a DAG that delivers the query's columns. */
import assert from 'node:assert/strict';
import fc from 'fast-check';
import { deserialize, serialize } from '../../../catalog/serial.ts';
import { SqlError } from '../../../catalog/errors.ts';
import { literal } from '../../../engine/plan/build.ts';
import { Estimates } from '../../../engine/plan/estimates.ts';
import { addExchanges } from '../../../engine/plan/exchanges.ts';
import { cutFragments, isSpread, sourcesOf } from '../../../engine/plan/fragments.ts';
import { optimize } from '../../../engine/plan/optimize.ts';
import { noFindings } from '../../../engine/plan/placement/findings.ts';
import { prepare } from '../../../engine/plan/placement/prepare.ts';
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

const STRATEGIES = ['auto', 'broadcast', 'shuffle', 'lookup', 'merge'];
const strategies = fc.constantFrom(...STRATEGIES);

/** Tables of very different sizes, of which some are stored in order of each column. */
function statisticsOf({ id }) {
  const field = (place) => ({ mayBeNull: true, isClustered: (id + place) % 2 === 0, seekCost: 10 });
  return { rows: 100 ** (id % 4), rowCost: 1, isSerial: id % 5 === 0, field };
}

/** Passes over the queries that are meant to be refused. */
async function fragmentsOf(sql, strategy, parameters = []) {
  const { plan: bound, ids } = await bindQuery(sql, parameters).catch((error) => {
    fc.pre(!(error instanceof SqlError));
    throw error;
  });
  const connectors = new Map([['rows', { filterSupport: (_, all) => all.map(() => 'exact') }]]);
  const optimized = optimize(bound, { environment, connectors }, ids);
  const scans = new Map(
    allNodes(optimized).flatMap((node) =>
      node.kind === 'scan' ? [[node.id, statisticsOf(node)]] : [],
    ),
  );
  const { plan, definitions } = prepare(optimized, ids, scans, true);
  const placed = addExchanges(plan, {
    ids,
    isDistributed: true,
    settings: { join_strategy: strategy, pushdown: true },
    capacity: { workers: 8, memory: 2 ** 30, taskRows: 1000 },
    estimates: new Estimates(plan, { scans, definitions, counted: () => undefined }),
    definitions,
    findings: noFindings(),
    accepts: () => true,
  });
  const fragments = cutFragments(placed.plan, ids);
  assert.deepEqual(columnsOf(fragments[0].plan), columnsOf(optimized));
  return fragments;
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
      fc.asyncProperty(queries, strategies, constants, async (query, strategy, constant) => {
        const fragments = await fragmentsOf(`SELECT *, $1, '~note' FROM (${query}) q`, strategy, [
          constant,
        ]);
        assert.deepEqual(deserialize(serialize(fragments)), withoutUndefined(fragments));
      }),
      OPTIONS,
    ));

  it('each stand alone, and receive what their sources send', () =>
    fc.assert(
      fc.asyncProperty(queries, strategies, async (query, strategy) => {
        const fragments = await fragmentsOf(query, strategy);
        const byId = new Map(fragments.map((fragment) => [fragment.id, fragment]));
        const kinds = (columns) => columns.map(({ type }) => type.kind);
        const descend = (fragment, limit) => {
          assert.ok(limit > 0, 'the fragments form a cycle');
          for (const source of sourcesOf(fragment)) descend(byId.get(source), limit - 1);
        };
        descend(fragments[0], fragments.length);
        assert.equal(new Set(fragments.flatMap(sourcesOf)).size, fragments.length - 1);
        for (const { plan } of fragments) {
          assert.deepEqual([...outerReferencesOf(plan)], []);
          for (const node of allNodes(plan).filter(({ kind }) => kind === 'receive')) {
            const { plan: sent, partitioning } = byId.get(node.fragment);
            assert.deepEqual(kinds(node.columns), kinds(columnsOf(sent)));
            const isForOne = node.type === 'gather' || node.type === 'merge';
            assert.ok(!isForOne || !isSpread(plan), 'every task would get all the rows');
            const needed = { hash: 'hash', range: 'range', merge: 'run' }[node.type];
            if (needed) assert.equal(partitioning.kind, needed);
          }
        }
      }),
      OPTIONS,
    ));
});
