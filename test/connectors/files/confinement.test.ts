/** Which paths the readers and COPY accept, and how globs expand. */
import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { relative } from 'node:path';
import { sandbox } from './sandbox.ts';

describe('files: paths', () => {
  const box = sandbox();
  const count = (path) => `SELECT count(*) FROM read_csv('${path}')`;
  const values = async (path) => (await box.rows(`SELECT n FROM read_csv('${path}')`)).flat();

  before(async () => {
    await box.rows('CREATE TABLE target (n int)');
    writeFileSync(`${box.outside}/there.csv`, 'n\n99\n');
    writeFileSync(`${box.data}/private.csv`, 'n\n98\n');
    box.put('links/own.csv', 'n\n1\n');
    symlinkSync(box.outside, box.path('links/out'));
    symlinkSync(box.data, box.path('links/in'));
    symlinkSync(`${box.outside}/there.csv`, box.path('file-link'));
    symlinkSync(`${box.outside}/absent.csv`, box.path('dangling-link'));
    symlinkSync('loop', box.path('loop'));
  });

  it('refuses every way out of bounds, whether or not a file is there', async () => {
    const paths = [
      ...['there.csv', 'absent.csv', 'absent/absent.csv'].flatMap((name) => [
        `${box.outside}/${name}`,
        `${box.directory}/${relative(box.directory, box.outside)}/${name}`,
        `${box.directory}/links/out/${name}`,
        `${box.directory}/absent/../links/out/${name}`,
        `${box.directory}/links/out/../${name}`,
      ]),
      `${box.data}/private.csv`,
      `${box.data}/absent.csv`,
      box.path('links/in/private.csv'),
      ...['file-link', 'dangling-link', 'loop'].map(box.path),
      `file://${box.path('links/own.csv')}`,
    ];
    for (const path of paths) {
      for (const reader of ['read_csv', 'read_json', 'read_parquet']) {
        await box.fails(`SELECT * FROM ${reader}('${path}')`, '42501');
      }
      await box.fails(`COPY target FROM '${path}'`, '42501');
      await box.fails(`COPY (SELECT 1) TO '${path}'`, '42501');
    }
    assert.equal(readFileSync(`${box.outside}/there.csv`, 'utf8'), 'n\n99\n');
    assert.equal(existsSync(`${box.outside}/absent.csv`), false);
  });

  it('refuses a glob that starts or ends out of bounds', async () => {
    for (const pattern of [
      `${box.outside}/*.csv`,
      `${box.outside}/absent/*.csv`,
      `${box.data}/**/*.csv`,
      `${box.directory}*/links/own.csv`,
      box.path('links/out/*.csv'),
      box.path('*/../links/*.csv'),
      box.path('file-l*'),
    ]) {
      await box.fails(count(pattern), '42501');
    }
  });

  it('never matches inside the data directory, or behind a link that leads out', async () => {
    assert.deepEqual(await values(box.path('links/**/*.csv')), [1]);
    await box.fails(count(box.path('**/private.csv')), '58P01');
    await box.fails(count(box.path('**/there.csv')), '58P01');
  });

  it('says what is missing or is no file', async () => {
    await box.fails(count(box.path('absent.csv')), '58P01', /absent\.csv/);
    await box.fails(count(box.path('absent/*.csv')), '58P01', /no file matches/);
    await box.fails(`COPY target FROM '${box.path('absent.csv')}'`, '58P01');
    await box.fails(`COPY target TO '${box.path('absent/out.csv')}'`, '58P01');
    await box.fails(count(box.path('links')), '42809');
    await box.fails(`COPY target TO '${box.path('links')}'`, '42809');
  });

  it('reads matches in order of name, each once', async () => {
    for (const n of [3, 1, 2]) box.put(`parts/year=${n}/part (a).csv`, `n\n${n}\n`);
    box.put('parts/year=1/.hidden.csv', 'n\n0\n');
    mkdirSync(box.path('parts/folder.csv'));
    symlinkSync('year=2', box.path('parts/latest'));
    assert.deepEqual(await box.rows(`SELECT n FROM read_csv('${box.path('parts/year*/*.csv')}')`), [
      [1],
      [2],
      [3],
    ]);
    assert.deepEqual(await values(box.path('parts/year={1,3}/part (?).csv')), [1, 3]);
    assert.deepEqual(await values(box.path('parts/l*/*.csv')), [2]);
    box.put('parts/year=3/_SUCCESS', '{}');
    assert.deepEqual(await values(box.path('parts/year=3/*')), [3]);
    assert.deepEqual((await values(box.path('parts/**/*.csv'))).sort(), [1, 2, 3]);
  });

  it('takes a name that exists literally, though it looks like a glob', async () => {
    const names = ['a1.csv', 'a[1].csv', 'a*.csv', 'a?.csv', "it's.csv"];
    for (const [n, name] of names.entries()) box.put(`odd [x]/${name}`, `n\n${n}\n`);
    for (const [n, name] of names.entries()) {
      assert.deepEqual(await values(box.path(`odd [x]/${name.replace("'", "''")}`)), [n]);
    }
    assert.deepEqual((await values(box.path('odd [x]/*.csv'))).sort(), [0, 1, 2, 3, 4]);
  });

  it("starts a relative path at the server's working directory", async () => {
    assert.deepEqual(await values(relative(process.cwd(), box.path('links/own.csv'))), [1]);
    assert.deepEqual(await values(relative(process.cwd(), box.path('links/o*.csv'))), [1]);
  });
});
