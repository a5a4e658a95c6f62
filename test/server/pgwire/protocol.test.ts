/** Holds the same conversations with Pitlane and with a real PostgreSQL, and compares every message. */
import assert from 'node:assert/strict';
import { startPostgres } from '../../support/postgres.ts';
import { startServer } from '../../support/server.ts';
import { RawClient } from '../../support/wire.ts';
import { CONVERSATIONS } from './conversations.ts';

const SETUP = `DROP TABLE IF EXISTS t; CREATE TABLE t (id int PRIMARY KEY, note text);
  INSERT INTO t SELECT g FROM generate_series(1, 5) g`;

async function transcript(url, turns) {
  const client = await RawClient.open(url);
  assert.equal((await client.exchange(SETUP)).at(-2), 'C INSERT 0 5');
  const lines = [];
  for (const turn of turns) {
    const sent = typeof turn === 'string' ? turn : String(turn).replace(/[^ -~]+/g, ' ');
    lines.push(`${sent} => ${(await client.exchange(turn)).join(', ')}`);
  }
  client.socket.destroy();
  return lines;
}

describe('the PostgreSQL protocol, against PostgreSQL', () => {
  let server, postgres;
  before(async () => {
    [server, postgres] = await Promise.all([startServer(), startPostgres()]);
  });
  after(() => Promise.all([server?.stop(), postgres?.stop()]));

  for (const [name, turns] of Object.entries(CONVERSATIONS)) {
    it(name, async () => {
      const [ours, theirs] = await Promise.all(
        [server.pgUrl, postgres.url].map((url) => transcript(url, turns)),
      );
      const unlike = (lines, others) => lines.filter((line, place) => line !== others[place]);
      assert.deepEqual(unlike(ours, theirs), unlike(theirs, ours));
    });
  }
});
