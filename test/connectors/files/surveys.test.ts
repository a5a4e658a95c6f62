/** What is remembered about a file, and when it is no longer trusted. */
import assert from 'node:assert/strict';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkUnchanged, openSource } from '../../../connectors/files/source-file.ts';
import { Surveys } from '../../../connectors/files/surveys.ts';

describe('files: surveys', () => {
  it('are reused only for the same version of a file that had settled', async () => {
    let calls = 0;
    const context = { workers: { call: async () => ({ call: ++calls }) } };
    const surveys = new Surveys();
    const run = async (version, changedAt) => {
      const request = { format: 'parquet', file: { path: '/a', version, changedAt } };
      return (await surveys.run([request], context))[0].call;
    };
    const recent = Date.now() + 60_000;
    assert.deepEqual([await run('a', 0), await run('a', 0), await run('b', 0)], [1, 1, 2]);
    assert.deepEqual([await run('c', recent), await run('c', recent)], [3, 4]);
  });

  it('are not applied to a file that has changed since', async () => {
    const directory = mkdtempSync(join(tmpdir(), 'pitlane-surveys-'));
    try {
      const path = join(directory, 'a.csv');
      writeFileSync(path, 'n\n1\n');
      const file = await openSource(path, 'a.csv');
      await checkUnchanged(file);
      writeFileSync(path, 'n\n1.5\n');
      await assert.rejects(checkUnchanged(file), { code: '55006' });
    } finally {
      rmSync(directory, { recursive: true });
    }
  });
});
