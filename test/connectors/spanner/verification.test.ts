/**
 * What `CALL verify` finds. With the server stopped, the tables are changed through the catalog and
 * the connector, in ways that the engine never would.
 */
import assert from 'node:assert/strict';
import { indexPrefix } from '../../../catalog/keyspace.ts';
import { Catalogs } from '../../../catalog/schema/catalog.ts';
import { PUBLIC_SCHEMA_ID } from '../../../catalog/schema/objects.ts';
import { openDataDirectory } from '../../../catalog/store/data-directory.ts';
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { Transactions } from '../../../catalog/txn/transactions.ts';
import { encodeRow } from '../../../catalog/values/row-codec.ts';
import { createSpanner } from '../../../connectors/spanner/connector.ts';
import { keyOfRow, rowOrder } from '../../../connectors/spanner/keys.ts';
import { withState } from '../../../engine/schema-change/elements.ts';
import { DEFAULT_SETTINGS } from '../../../engine/settings.ts';
import { startServer } from '../../support/server.ts';

const INDEXED = ['hasty', 'careful', 'lacking', 'stale', 'stray', 'misplaced', 'garbled'];

describe('verifying a Spanner table', () => {
  let server;
  let lateCommit;

  async function damage(store, transactions) {
    const catalogs = await Catalogs.open(transactions);
    const begin = async (name) => {
      const txn = transactions.begin();
      const catalog = await catalogs.of(txn);
      const table = catalog.current.relation(PUBLIC_SCHEMA_ID, name);
      catalog.use(table.id);
      const rows = createSpanner(store).writes.open(table, { txn, settings: DEFAULT_SETTINGS });
      const indexed = (values) => values && { values, keys: [[values[0]], [values[1]]] };
      const write = (before, after) =>
        rows.apply([{ before: indexed(before), after: indexed(after) }]);
      return { txn, catalog, table, write };
    };
    const commit = async (name, work) => {
      const session = await begin(name);
      await work(session);
      await session.txn.commit();
    };
    const putRow = (name, key, values, stored) =>
      commit(name, ({ txn, table }) =>
        txn.put(keyOfRow(rowOrder(table), [key]), stored ?? encodeRow(table.columns, values)),
      );

    /** A row is inserted under write-only, and deleted by a writer of the version before. */
    async function addIndex(name, states) {
      let index;
      await commit(name, ({ catalog, table }) => {
        index = table.indexes[1];
        catalog.put({ ...table, indexes: [table.indexes[0]] });
      });
      const writers = [];
      for (const state of states) {
        writers.push(await begin(name));
        await commit(name, ({ catalog, table }) => {
          const holding = { ...table, indexes: [table.indexes[0], index] };
          catalog.step(withState(holding, { kind: 'index', id: index.id }, state));
        });
      }
      await commit(name, ({ write }) => write(undefined, [1, 10]));
      const outcomes = [];
      for (const { write, txn } of writers) {
        await write([1, 10], undefined);
        outcomes.push(await txn.commit().catch(({ code }) => code));
      }
      return outcomes[0];
    }

    await addIndex('hasty', ['write-only']);
    lateCommit = await addIndex('careful', ['delete-only', 'write-only']);
    await putRow('lacking', 1, [1, 10]);
    await commit('stale', ({ write }) => write(undefined, [1, 10]));
    await commit('stale', ({ write }) => write(undefined, [2, 20]));
    await commit('stale', ({ write }) => write([2, 21], [2, 22]));
    await commit('stray', ({ txn, table }) =>
      txn.put(indexPrefix(table.storage, 7) + 'k', Buffer.of(0)),
    );
    await putRow('misplaced', 1, [2, 10]);
    await putRow('garbled', 1, [], Buffer.of(1, 99));
    await putRow('required', 1, [1, null]);
    await putRow('checked', 1, [1, -1]);
    await putRow('linked', 1, [1, 5]);
  }

  before(async () => {
    server = await startServer({ flags: ['--workers', '1'] });
    const create = (name, rule = '') => `CREATE TABLE ${name} (id int PRIMARY KEY, v int ${rule});`;
    await server.query(
      INDEXED.map((name) => `${create(name)} CREATE INDEX by_${name} ON ${name} (v);`).join('') +
        create('required', 'NOT NULL') +
        create('checked', 'CHECK (v > 0)') +
        create('linked', 'REFERENCES linked'),
    );
    await server.kill('SIGTERM');
    const directory = await openDataDirectory(server.data);
    const store = openLmdb(directory.layout.store);
    const transactions = await Transactions.open(store);
    try {
      await damage(store, transactions);
    } finally {
      for (const part of [transactions, store, directory]) await part.close();
    }
    await server.start();
  });

  after(() => server?.stop());

  async function finds(name, pattern) {
    const { code, message } = await server.error(`CALL verify('${name}')`);
    assert.equal(code, 'XX001');
    assert.match(message, pattern);
  }

  it('finds the entry that is orphaned when delete-only is skipped', () =>
    finds('hasty', /"by_hasty" has an orphan entry at key \w+, whose row does not exist/));

  it('finds none after delete-only, where the writer two versions back is fenced off', async () => {
    assert.equal(lateCommit, '40001');
    assert.deepEqual(await server.rows(`CALL verify('careful'); TABLE careful`), []);
  });

  it('names damage to rows and entries', async () => {
    await finds('lacking', /"by_lacking" has no entry for the row \(id\)=\(1\)/);
    await finds('stale', /orphan entry, which no longer fits the row \(id\)=\(2\)/);
    await finds('stray', /belongs to no index/);
    await finds('misplaced', /belongs under another key/);
    await finds('garbled', /cannot be read/);
  });

  it('names the constraint that a row breaks', async () => {
    await finds('required', /column "v" of relation "required" contains null values/);
    await finds('checked', /"checked_v_check"/);
    await finds('linked', /"linked_v_fkey"/);
  });
});
