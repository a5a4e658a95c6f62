/** The object store in a directory. */
import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { openDirectoryObjects } from '../../../catalog/store/directory-objects.ts';
import { useScratch } from './scratch.ts';

describe('directory objects', () => {
  const scratch = useScratch();

  it('takes over, lists and removes files', async () => {
    const objects = openDirectoryObjects(scratch.directory());
    const draft = join(scratch.directory(), 'draft');
    for (const name of ['a.parquet', 'b.parquet']) {
      writeFileSync(draft, name);
      await objects.putAll(new Map([[name, draft]]));
      assert.equal(existsSync(draft), false);
    }
    assert.equal(readFileSync(await objects.localPath('b.parquet'), 'utf8'), 'b.parquet');
    assert.deepEqual((await objects.list()).sort(), ['a.parquet', 'b.parquet']);
    await objects.remove(['a.parquet', 'never-there']);
    assert.deepEqual(await objects.list(), ['b.parquet']);
  });

  it('refuses a missing file and a name that is not flat', async () => {
    const directory = scratch.directory();
    const objects = openDirectoryObjects(directory);
    await assert.rejects(objects.putAll(new Map([['a', join(directory, 'missing')]])), {
      code: '58P01',
    });
    for (const name of ['', '..', 'a/b']) {
      await assert.rejects(objects.localPath(name), /not a valid object name/);
    }
  });
});
