/**
 * Pushdown into real sources: it moves work to them, and changes no answer. `SEED` and `RUNS` choose
 * the random queries.
 */
import assert from 'node:assert/strict';
import { effort } from '../../support/effort.ts';
import { startServer } from '../../support/server.ts';
import { startSources, stopSources } from '../../support/sources.ts';
import { compare } from './compare.ts';
import { generate } from './queries.ts';
import { setUp, SOURCES } from './tables.ts';

const SEED = Number(process.env.SEED ?? 1);
const RUNS = Number(process.env.RUNS ?? effort(25));
const MAX_FAILURES = 6;

describe('pushdown into sources', () => {
  let server;
  let sources;

  before(async () => {
    server = await startServer();
    sources = await startSources(server.files);
  });

  after(async () => {
    await server?.stop();
    await stopSources(sources);
  });

  for (const [kind, { columns }] of Object.entries(SOURCES)) {
    describe(kind, () => {
      const tables = { columns, own: `own_${kind}` };

      before(async function () {
        const source = sources[kind];
        if (!source) this.skip();
        await source.run(setUp(kind));
        tables.home = `${kind}.${source.schema}`;
        tables.away = `other_${kind}.${source.schema}`;
        await server.query(`${source.definition(kind)}; ${source.definition(`other_${kind}`)}`);
        await server.query(`CREATE TABLE ${tables.own} AS SELECT * FROM ${tables.home}.c`);
      });

      it('gives the same answers to random queries', async function () {
        this.timeout(30_000 + RUNS * 1000);
        const failures = [];
        let [answered, pushed] = [0, 0];
        for (let seed = SEED; seed < SEED + RUNS && failures.length < MAX_FAILURES; seed++) {
          const result = await compare(server, generate(seed, tables), seed);
          failures.push(...result.differences);
          answered += Number(result.isAnswered);
          pushed += Number(result.isPushed);
        }
        assert.equal(failures.length, 0, failures.join('\n\n'));
        if (process.env.RUNS) console.log(`${kind}: ${answered} answered, ${pushed} pushed`);
        assert.ok(answered >= RUNS * 0.75, `only ${answered} of ${RUNS} were answered`);
        assert.ok(pushed >= RUNS * 0.5, `only ${pushed} of ${RUNS} were pushed`);
      });
    });
  }
});
