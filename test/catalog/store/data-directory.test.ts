/** Creating, recognizing and locking a data directory. */
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { openDataDirectory } from '../../../catalog/store/data-directory.ts';
import { useScratch } from './scratch.ts';

describe('data directory', () => {
  const scratch = useScratch();

  async function openAndClose(path) {
    const directory = await openDataDirectory(path);
    await directory.close();
    return directory.layout;
  }

  it('is created private, with real paths', async () => {
    const [parent, link] = [scratch.directory(), join(scratch.directory(), 'link')];
    fs.symlinkSync(parent, link);
    const layout = await openAndClose(join(link, 'a', 'data'));
    assert.equal(layout.root, join(parent, 'a', 'data'));
    for (const name of ['store', 'objects', 'cache', 'temp']) {
      assert.equal(layout[name], join(layout.root, name));
    }
    for (const path of Object.values(layout)) assert.equal(fs.statSync(path).mode & 0o777, 0o700);
  });

  it('empties temp, and only once it holds the lock', async () => {
    const { layout, close } = await openDataDirectory(scratch.directory());
    fs.mkdirSync(join(layout.temp, 'query', 'spill'), { recursive: true });
    fs.writeFileSync(join(layout.cache, 'kept'), '');
    await assert.rejects(openDataDirectory(layout.root), { code: '55006' });
    assert.deepEqual(fs.readdirSync(layout.temp), ['query']);
    await close();
    await openAndClose(layout.root);
    assert.deepEqual(fs.readdirSync(layout.temp), []);
    assert.deepEqual(fs.readdirSync(layout.cache), ['kept']);
  });

  it('does not empty a directory that temp links to', async () => {
    const [layout, other] = [await openAndClose(scratch.directory()), scratch.directory()];
    fs.writeFileSync(join(other, 'kept'), '');
    fs.rmdirSync(layout.temp);
    fs.symlinkSync(other, layout.temp);
    await assert.rejects(openDataDirectory(layout.root), /symbolic link/);
    assert.deepEqual(fs.readdirSync(other), ['kept']);
  });

  it("refuses someone else's directory, untouched, and a file", async () => {
    const root = scratch.directory();
    fs.writeFileSync(join(root, 'notes.txt'), '');
    await assert.rejects(openDataDirectory(root), { code: '55000', message: /not a Pitlane/ });
    assert.deepEqual(fs.readdirSync(root), ['notes.txt']);
    await assert.rejects(openDataDirectory(join(root, 'notes.txt')), /is not a directory/);
  });

  it('takes a fresh volume on which a first start crashed', async () => {
    const root = scratch.directory();
    fs.mkdirSync(join(root, 'lost+found'));
    for (const name of ['pitlane.lock', 'PITLANE_VERSION.new'])
      fs.writeFileSync(join(root, name), '');
    await openAndClose(root);
    assert.equal(fs.readFileSync(join(root, 'PITLANE_VERSION'), 'utf8'), '3\n');
  });

  it('refuses another or an unreadable format', async () => {
    const { root } = await openAndClose(scratch.directory());
    fs.writeFileSync(join(root, 'PITLANE_VERSION'), '1\n');
    await assert.rejects(openDataDirectory(root), { code: '55000', message: /format version 1/ });
    fs.writeFileSync(join(root, 'PITLANE_VERSION'), '');
    await assert.rejects(openDataDirectory(root), { code: 'XX001' });
  });

  it('gives a new directory to exactly one of several starters', async () => {
    const root = join(scratch.directory(), 'data');
    const tries = await Promise.allSettled([1, 2, 3].map(() => openDataDirectory(root)));
    for (const { value } of tries) await value?.close();
    assert.deepEqual(tries.map(({ reason }) => reason?.code).sort(), ['55006', '55006', undefined]);
  });

  it('is locked by another process until that is killed', async () => {
    const root = scratch.directory();
    const holder = scratch.child(new URL('lock-holder.ts', import.meta.url), [root]);
    assert.equal((await holder.lines.next()).value, 'locked', holder.errors());
    await assert.rejects(openDataDirectory(root), { code: '55006', message: /another server/ });
    await holder.kill();
    assert.equal((await openAndClose(root)).root, root);
  });
});
