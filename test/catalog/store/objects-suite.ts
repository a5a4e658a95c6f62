/** What every object store must do. */
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { bindObjects } from '../../../catalog/store/binding.ts';
import { openDataDirectory } from '../../../catalog/store/data-directory.ts';
import { openLmdb } from '../../../catalog/store/lmdb.ts';
import { openObjects, resolveObjects } from '../../../catalog/store/open-objects.ts';

/** What one process has: a data directory, and from it a view of the objects at a location. */
export async function openHost(scratch, location, objectCacheSize?) {
  const { layout, close } = await openDataDirectory(scratch.directory());
  scratch.defer(close);
  const spec = await resolveObjects({ objects: location, objectCacheSize }, layout);
  const objects = openObjects(spec);
  const put = async (contents) => {
    const files = new Map(
      Object.keys(contents).map((name, n) => [name, join(layout.temp, `${n}`)]),
    );
    for (const [name, file] of files) writeFileSync(file, contents[name]);
    await objects.putAll(files);
    assert.deepEqual([...files.values()].filter(existsSync), []);
  };
  const read = async (name) => readFileSync(await objects.localPath(name), 'latin1');
  return { layout, spec, objects, put, read };
}

/** `newLocation` gives an empty place each time. */
export function objectsSuite(scratch, newLocation) {
  const open = (location = newLocation()) => openHost(scratch, location);

  it('takes over files, which another process then lists, measures, reads and removes', async () => {
    const location = newLocation();
    const [writer, reader] = [await open(location), await open(location)];
    const contents = { 'a.parquet': 'first', 'b c+d&<e>%41(é)!': 'second', empty: '' };
    await writer.put(contents);
    assert.deepEqual((await reader.objects.list()).sort(), Object.keys(contents));
    assert.deepEqual(await reader.objects.list('b c+'), ['b c+d&<e>%41(é)!']);
    for (const [name, text] of Object.entries(contents)) {
      assert.equal(await reader.objects.sizeOf(name), text.length);
      assert.equal(await reader.read(name), text);
      assert.ok((await reader.objects.localPath(name)).startsWith(reader.spec.directory));
    }
    await reader.objects.remove([]);
    await reader.objects.remove(['a.parquet', 'b c+d&<e>%41(é)!', 'never-there']);
    assert.deepEqual(await writer.objects.list(), ['empty']);
  });

  it('has no size and no file for a missing object, until it is put', async () => {
    const { objects, put, read } = await open();
    assert.equal(await objects.dropCopy('a'), false);
    for (const text of ['one', 'other']) {
      assert.equal(await objects.sizeOf('a'), undefined);
      assert.equal(existsSync(await objects.localPath('a')), false);
      await put({ a: text });
      assert.equal(await read('a'), text);
      await objects.remove(['a']);
    }
  });

  it('carries a large object whole', async () => {
    const location = newLocation();
    const large = Buffer.alloc(17 * 2 ** 20 + 3, randomBytes(1021));
    await (await open(location)).put({ large });
    const { objects } = await open(location);
    assert.ok(large.equals(readFileSync(await objects.localPath('large'))));
    assert.equal(await objects.sizeOf('large'), large.length);
    assert.deepEqual(await objects.list(), ['large']);
  });

  it('does not see into a place within its own, or one whose name starts alike', async () => {
    const location = newLocation();
    const outer = await open(location);
    for (const suffix of ['/inner', '-more'])
      await (await open(location.replace(/\?|$/, `${suffix}$&`))).put({ theirs: 'x' });
    await outer.put({ ours: 'x' });
    assert.deepEqual(await outer.objects.list(), ['ours']);
  });

  it('refuses a missing file and a name that is not flat', async () => {
    const { objects, layout } = await open();
    const missing = new Map([['a', join(layout.temp, 'missing')]]);
    await assert.rejects(objects.putAll(missing), { code: '58P01' });
    for (const name of ['', '..', 'a/b']) {
      await assert.rejects(objects.localPath(name), /not a valid object name/);
      await assert.rejects(objects.remove([name]), /not a valid object name/);
    }
  });

  function newDatabase(database?) {
    const store = openLmdb(scratch.directory());
    scratch.defer(() => store.close());
    const segments = new Set();
    const isSegment = (name) => name.endsWith('.parquet');
    const bind = ({ objects, spec: { location }, layout }) =>
      bindObjects({
        objects,
        location,
        layout,
        store,
        database,
        isSegment,
        needed: async () => segments,
      });
    return { bind, segments };
  }
  const TAKEN = { code: '55000', message: /belong to another database/ };
  const ELSEWHERE = { code: '55000', message: /does not hold the segments of this database/ };

  it('belongs to one database, which can move only with all of its objects', async () => {
    const [home, other, { bind, segments }] = [await open(), await open(), newDatabase()];
    await bind(home);
    const [marker] = await home.objects.list();
    await assert.rejects(newDatabase().bind(home), TAKEN);
    await assert.rejects(newDatabase('cluster').bind(home), TAKEN);
    await assert.rejects(bind(other), ELSEWHERE);
    await home.put({ 'a.parquet': 'x' });
    segments.add('a.parquet');
    await other.put({ [marker]: '' });
    await assert.rejects(bind(other), ELSEWHERE);
    await other.put({ 'a.parquet': 'x' });
    await bind(other);
    segments.add('b.parquet');
    await assert.rejects(bind(home), ELSEWHERE);
    await other.objects.remove([marker]);
    await assert.rejects(bind(other), { ...ELSEWHERE, hint: /marker has gone/ });
    await assert.rejects(newDatabase().bind(other), TAKEN);
  });

  it('settles claims that are made at once', async () => {
    const outcomes = async (claims) =>
      (await Promise.allSettled(claims)).filter(({ status }) => status === 'fulfilled').length;
    const [shared, contested, left, right] = [
      await open(),
      await open(),
      await open(),
      await open(),
    ];
    const [one, split] = [newDatabase('one'), newDatabase('split')];
    assert.equal(await outcomes([one.bind(shared), one.bind(shared), one.bind(shared)]), 3);
    assert.equal((await shared.objects.list()).length, 1);
    assert.equal(await outcomes([split.bind(left), split.bind(right)]), 1);
    const winners = await outcomes([newDatabase().bind(contested), newDatabase().bind(contested)]);
    assert.ok(winners <= 1);
    assert.equal((await contested.objects.list()).length, winners);
  });
}
