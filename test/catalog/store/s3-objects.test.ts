/** The object store in a bucket: the shared suite, its client, its local copies, and a server on it. */
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect, promisify } from 'node:util';
import { openObjects } from '../../../catalog/store/open-objects.ts';
import { bucketAddress, readCredentials } from '../../../catalog/store/s3/address.ts';
import { Bucket } from '../../../catalog/store/s3/bucket.ts';
import { Inventory } from '../../../connectors/segments/inventory.ts';
import { newStem, segmentName } from '../../../connectors/segments/segment.ts';
import { ended, jobJson, submit } from '../../support/jobs.ts';
import { startS3 } from '../../support/s3.ts';
import { BINARY, eventually, TestServer } from '../../support/server.ts';
import { objectsSuite, openHost } from './objects-suite.ts';
import { useScratch } from './scratch.ts';

describe('the address of a bucket', () => {
  it('comes from the URL, and else from the environment', () => {
    const env = { AWS_REGION: 'eu-west-1', AWS_ENDPOINT_URL: 'http://store.test:9000/' };
    for (const [text, environment, expected] of [
      ['s3://b', {}, ['https://b.s3.us-east-1.amazonaws.com', '', 'us-east-1']],
      ['s3://b.c/p/?region=r', {}, ['https://s3.r.amazonaws.com/b.c', 'p/', 'r']],
      ['s3://b//p/q%20r', env, ['http://store.test:9000/b', 'p/q r/', 'eu-west-1']],
      [
        's3://b?endpoint=https://o.test&path-style=false&region=r',
        env,
        ['https://b.o.test', '', 'r'],
      ],
    ]) {
      const { url, prefix, region } = bucketAddress(text, environment);
      assert.deepEqual([url, prefix, region], expected);
    }
  });

  it('is refused without a word of any secret in it', () => {
    const isDiscreet = (error) => error.code === '22023' && !inspect(error).includes('hush');
    for (const text of [
      's3://key:hush@b/p',
      's3://key:hush/x@b/p',
      's3://b?secret=hush',
      's3://b?endpoint=http://key:hush@store.test',
      's3://b?endpoint=hush',
      's3://b?path-style=hush',
      's3://b?timeout=0',
      's3://b/%hush',
      's3:///hush',
      'gs://hush',
    ])
      assert.throws(() => bucketAddress(text, {}), isDiscreet, text);
    for (const AWS_ACCESS_KEY_ID of [undefined, 'hush\nhush'])
      assert.throws(
        () => readCredentials({ AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY: 'hush' }),
        isDiscreet,
      );
  });
});

describe('objects on S3', () => {
  const scratch = useScratch();
  const environment = { ...process.env };
  let s3;
  before(async () => Object.assign(process.env, (s3 = await startS3()).env));
  after(async () => {
    for (const name of Object.keys(s3.env)) delete process.env[name];
    Object.assign(process.env, environment);
    await s3.stop();
  });
  afterEach(() => assert.deepEqual(s3.faults.splice(0), []));

  const newLocation = () => s3.location(randomUUID());
  objectsSuite(scratch, newLocation);

  /** The requests that some work makes. */
  async function requestsOf(work) {
    const start = s3.requests.length;
    await work();
    return s3.requests.slice(start);
  }
  const refusal = (status, code) => (response, pass) =>
    pass((answer) =>
      answer
        .resume()
        .on('end', () =>
          response
            .writeHead(status)
            .end(`<Error><Code>${code}</Code><Message>hush</Message></Error>`),
        ),
    );
  const newUse = () => {
    const releases = [];
    return {
      onEnd: (release) => releases.push(release),
      end: () => releases.forEach((each) => each()),
    };
  };

  it('lists in pages and deletes in batches', async () => {
    const { spec, put } = await openHost(scratch, newLocation());
    const names = ['a', 'b b', 'c', 'd+', 'e'];
    await put(Object.fromEntries(names.map((name) => [name, name])));
    const bucket = new Bucket(spec.remote.address, readCredentials(), 2);
    const listing = async () => assert.deepEqual(await bucket.list(''), names);
    assert.equal((await requestsOf(listing)).length, 3);
    assert.equal((await requestsOf(() => bucket.remove(names))).length, 3);
    assert.deepEqual(await bucket.list(''), []);
  });

  it('tries again after throttling, a lost connection, half a body and silence', async () => {
    const { spec, objects, put, read } = await openHost(scratch, newLocation());
    s3.faults.push(refusal(503, 'SlowDown'));
    await put({ a: 'whole' });
    s3.faults.push(refusal(200, 'InternalError'));
    assert.deepEqual(await objects.list(), ['a']);
    for (const fault of [
      (response) => response.destroy(),
      (response) =>
        response.writeHead(200, { 'content-length': 5 }).write('wh', () => response.destroy()),
    ]) {
      assert.equal(await objects.dropCopy('a'), true);
      s3.faults.push(fault);
      assert.equal(await read('a'), 'whole');
    }
    const impatient = new Bucket(
      { ...spec.remote.address, timeoutMs: 50, attempts: 2 },
      readCredentials(),
    );
    s3.faults.push(
      () => {},
      (response) => response.writeHead(200).write('wh'),
    );
    await assert.rejects(impatient.download('a', join(scratch.directory(), 'a')), {
      code: '58030',
      message: /^could not read object "a" in s3:.*timed out/,
    });
    s3.faults.length = 0;
  });

  it('stops at a refusal or a cancellation, and never takes either for a missing object', async () => {
    const { objects } = await openHost(scratch, newLocation());
    s3.faults.push(refusal(403, 'AccessDenied'));
    await assert.rejects(
      objects.localPath('a'),
      (error) => /AccessDenied/.test(error.message) && !inspect(error).includes('hush'),
    );
    const stop = new AbortController();
    s3.faults.push(() => stop.abort(new Error('enough')));
    await assert.rejects(objects.localPath('a', { ...newUse(), signal: stop.signal }), /enough/);
    const nowhere = await openHost(scratch, s3.location('p', 'no-such-bucket'));
    await assert.rejects(nowhere.objects.localPath('a'), {
      code: '58030',
      message: /NoSuchBucket/,
      hint: /Create the bucket/,
    });
  });

  it('gives up an upload in parts that fails, and keeps the file', async () => {
    const { objects, layout } = await openHost(scratch, newLocation());
    const file = join(layout.temp, 'large');
    writeFileSync(file, Buffer.alloc(16 * 2 ** 20 + 1));
    s3.faults.push(undefined, refusal(403, 'AccessDenied'));
    const putting = () => assert.rejects(objects.putAll(new Map([['a', file]])), /AccessDenied/);
    assert.match((await requestsOf(putting)).at(-1), /^DELETE .*uploadId=/);
    assert.deepEqual([await objects.list(), existsSync(file)], [[], true]);
  });

  it('is refused with the wrong key', async function () {
    if (!s3.isReal) this.skip();
    const credentials = { ...readCredentials(), secretAccessKey: 'wrong' };
    await assert.rejects(new Bucket(bucketAddress(newLocation()), credentials).list(''), {
      message: /SignatureDoesNotMatch/,
    });
  });

  it('fetches an object once for all threads, and not at all to measure it or after putting it', async () => {
    const location = newLocation();
    const [writer, { spec }] = [
      await openHost(scratch, location),
      await openHost(scratch, location),
    ];
    await writer.put({ a: 'text' });
    assert.deepEqual(await requestsOf(() => writer.read('a')), []);
    const threads = [openObjects(spec), openObjects(spec), openObjects(spec)];
    const methodsOf = async (work) => (await requestsOf(work)).map((line) => line.split(' ')[0]);
    assert.deepEqual(await methodsOf(() => threads[0].sizeOf('a')), ['HEAD']);
    const all = () => Promise.all([...threads, ...threads].map((each) => each.localPath('a')));
    assert.deepEqual(await methodsOf(all), ['GET']);
  });

  it('evicts the least recently used copies, but none that any thread is using', async () => {
    const location = newLocation();
    const contents = Object.fromEntries([...'abcd'].map((name) => [name, name.repeat(100)]));
    await (await openHost(scratch, location)).put(contents);
    const { spec, objects } = await openHost(scratch, location, 350);
    const copies = () => readdirSync(join(spec.directory, 'copies')).sort().join('');
    const query = newUse();
    const held = await openObjects(spec).localPath('a', query);
    for (const name of 'bcbd') {
      const use = newUse();
      await objects.localPath(name, use);
      use.end();
      await objects.sizeOf(name);
    }
    await eventually('one copy has gone', () => copies().length === 3);
    assert.equal(copies(), 'abd');
    assert.equal(await objects.dropCopy('a'), true);
    assert.equal(readFileSync(held, 'utf8'), contents.a);

    const [uncached, large] = [
      openObjects({ ...spec, remote: { ...spec.remote, maxBytes: 0 } }),
      newUse(),
    ];
    for (const name of 'bcd') await uncached.localPath(name, large);
    assert.equal(copies(), 'abcd');
    query.end();
    large.end();
    await eventually('all have gone', () => copies() === '');
  });

  it('is listed for the collector only when the manifests have changed, and now and then', async () => {
    const { objects, put } = await openHost(scratch, newLocation());
    let now = 0;
    const inventory = new Inventory(objects, () => now);
    const [first, second] = [segmentName(newStem(1), 0), segmentName(newStem(2), 0)];
    const lists = async (...names) =>
      (await requestsOf(() => inventory.names(new Set(names)))).length;
    await put({ [first]: '', [second]: '' });
    assert.equal(await lists(first), 1);
    assert.equal(await lists(first, segmentName(newStem(3), 0, 'held')), 0);
    assert.equal(await lists(second), 1);
    await inventory.remove([first]);
    assert.deepEqual(await inventory.names(new Set([second])), [second]);
    now += 300_000;
    assert.deepEqual([await lists(second), await lists(second)], [1, 0]);
  });

  it('serves writes, merges, collection and a restart with no copies', async () => {
    const location = newLocation();
    const flags = ['--workers', '2', '--retention', '0', '--objects', location];
    const server = new TestServer({ flags, env: s3.env });
    scratch.defer(() => server.stop());
    const { objects, put } = await openHost(scratch, location);
    await server.start();
    await server.query(
      'CREATE TABLE t (n int, s text) USING procella; CREATE INDEX ON t USING inverted (s)',
    );
    for (const start of [1, 9001])
      await server.query(
        `INSERT INTO t SELECT g, 'v' || g FROM generate_series(${start}, ${start + 8999}) g`,
      );
    await server.error("INSERT INTO t SELECT g, '' FROM generate_series(1, 9000) g; SELECT 1 / 0");
    await server.query("CALL compact('t')");
    await eventually(
      'a marker, a segment and its filter are left',
      async () => (await objects.list()).length === 3,
    );
    assert.deepEqual(readdirSync(join(server.data, 'objects')), []);
    const [segment, filter] = (await objects.list()).sort();
    const check = async () => {
      const sql = "SELECT n FROM t WHERE s = 'v17000'";
      const { rows, stats } = await server.query(sql, { settings: { reuse: 'off' } });
      assert.deepEqual(rows, [[17000]]);
      assert.equal(stats.rowsScanned, 18_000 % 8192);
    };

    const fetched = join(server.data, 'fetched');
    await server.kill();
    for (const folder of [fetched, join(server.data, 'cache')]) rmSync(folder, { recursive: true });
    server.options.flags = [...flags, '--cache-size', '0'];
    await server.start();
    await check();
    const copyOf = (name) => join(fetched, readdirSync(fetched)[0], 'copies', name);
    writeFileSync(copyOf(segment), 'damaged');
    await check();
    writeFileSync(copyOf(segment), 'damaged');
    const backup = join(server.root, 'backup');
    await promisify(execFile)(process.execPath, [BINARY, 'backup', backup, '--data', server.data]);
    assert.ok(readdirSync(join(backup, 'objects')).includes(segment));
    const { id } = await ended(server, await submit(server, 'SELECT count(*) FROM t'));
    for (const name of await objects.list('job-')) writeFileSync(copyOf(name), 'damaged');
    assert.deepEqual((await jobJson(server, `/${id}/result`)).rows, [[18_000]]);
    writeFileSync(copyOf(filter), 'damaged');
    await server.query("CALL verify('t')");

    await put({ [segment]: 'damaged' });
    assert.match((await server.error("CALL verify('t')")).message, /does not match its checksum/);
    await objects.remove([segment]);
    const { code, message } = await server.error('SELECT max(s || n) FROM t');
    assert.deepEqual([code, message], ['XX001', `segment ${segment} is missing`]);

    await server.kill();
    server.options.flags = [];
    await assert.rejects(server.start(), /does not hold the segments of this database/);
    rmSync(server.data, { recursive: true });
    server.options.flags = flags;
    await assert.rejects(server.start(), /belong to another database/);
  });
});
