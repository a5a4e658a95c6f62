/** The interval clock under skew, drift and failure. Every run also checks that time never falls. */
import assert from 'node:assert/strict';
import { effort } from '../support/effort.ts';
import { MS, SECOND, Simulation } from '../support/clock-simulation.ts';

const boundOf = (host) => {
  const { earliest, latest } = host.clock.status().interval;
  return (latest - earliest) / 2;
};

/** The first is the root. Their clocks differ by minutes, and their rates by up to 140 ppm. */
async function cluster(count, seed = 1) {
  const world = new Simulation(seed);
  for (let place = 0; place < count; place++) {
    const skew = place && (world.random() - 0.5) * 300 * SECOND;
    world.start({ skew, ppm: place % 2 ? 70 : -70 });
    await world.run(50 * MS);
  }
  await world.run(1.5 * SECOND);
  for (const host of world.hosts) host.dark = 0;
  return world;
}

function assertSynced(world) {
  const statuses = world.live.map((host) => host.clock.status());
  assert.deepEqual(
    statuses.flatMap(({ problem }) => problem ?? []),
    [],
  );
  assert.equal(statuses.filter(({ role }) => role === 'root').length, 1);
}

async function stop(world, host) {
  let isClosed = false;
  void host.clock.close().then(() => (isClosed = true));
  for (let waited = 0; waited < 55 && !isClosed; waited++) await world.run(20 * MS);
  assert.ok(isClosed);
  world.kill(host);
}

describe('the interval clock', () => {
  it('keeps a tight bound down a tree, and only its root uses the store', async () => {
    const world = await cluster(7);
    const statuses = world.hosts.map((host) => host.clock.status());
    assert.deepEqual(
      statuses.map(({ parent }) => parent),
      [undefined, 0, 0, 0, 0, 1, 1],
    );
    assert.deepEqual(
      statuses.map((each) => each.backupParent),
      [undefined, 2, 1, 2, 3, 2, 2],
    );
    world.storeCalls = 0;
    await world.run(2 * SECOND);
    assert.ok(world.storeCalls <= 4);
    assert.equal(boundOf(world.hosts[0]), 0);
    assert.ok(world.hosts.every((host) => boundOf(host) < 400 && host.dark === 0));
    assert.ok(Math.abs(world.highest - world.wall) < 2 * MS);

    world.delay = 40 * MS;
    await world.run(SECOND);
    assert.ok(
      world.hosts.every((host) => boundOf(host) < 600),
      'slow syncs cost only drift',
    );
    assert.deepEqual(world.faults, []);
  });

  it('turns to the backup parent while the parent is silent', async () => {
    const world = await cluster(7);
    const [, parent, , , , child] = world.hosts;
    world.pause(parent, 3 * SECOND);
    await world.run(2.5 * SECOND);
    assert.equal(child.clock.status().parent, 2);
    assert.ok(child.clock.status().sinceSync < 110 * MS);
    await world.run(1.5 * SECOND);
    assert.equal(child.clock.status().parent, 1);
    assert.equal(child.dark, 0);
  });

  const failures = {
    dies: (world, root) => world.kill(root),
    stops: stop,
    'is paused': (world, root) => world.pause(root, 3 * SECOND),
    'is suspended': (world, root) => world.pause(root, 3 * SECOND, { isSuspended: true }),
    'loses the store': (_, root) => root.cutFrom.add('store'),
  };
  for (const [what, fail] of Object.entries(failures))
    it(`hands over to the backup root when the root ${what}`, async () => {
      const world = await cluster(6);
      const [root, heir, ...rest] = world.hosts;
      await fail(world, root);
      await world.run(4 * SECOND);
      assert.equal(heir.clock.status().role, 'root');
      for (const host of [heir, ...rest]) assert.ok(host.dark < 10 * MS, `dark for ${host.dark}`);
      root.cutFrom.clear();
      await world.run(SECOND);
      assertSynced(world);
    });

  it('evicts a server whose bound passes the limit, until it hears again', async () => {
    const world = await cluster(1);
    const host = world.start({ maxErrorMs: 0.3 });
    await world.run(SECOND);
    const before = boundOf(host);
    host.cutFrom.add(world.hosts[0]);
    await world.run(SECOND);
    assert.ok(Math.abs(boundOf(host) - before - 200) <= 2);
    await world.run(400 * MS);
    assert.equal(host.clock.now(), undefined);
    const refusal = assert.rejects(host.clock.whenSynced(), /bound of .* above the limit of 0.3/);
    await world.run(16 * SECOND);
    await refusal;
    host.cutFrom.clear();
    const reading = host.clock.whenSynced();
    await world.run(SECOND);
    assert.ok((await reading).latest <= world.highest);
    assert.equal(host.clock.status().epoch, 1, 'a root that is at work is not deposed');
  });

  it('evicts a server that drifts by more than is allowed', async () => {
    const world = await cluster(2);
    const host = world.start({ ppm: 5000 });
    host.isBroken = true;
    await world.run(8 * SECOND);
    assert.match(host.clock.status().problem, /drift apart by more than 200 ppm/);
    assert.equal(world.faults.length, 1);
    assertSynced(world);
  });

  it('stops while the store is away, and resumes by itself', async () => {
    const world = await cluster(3);
    world.isStoreAway = true;
    await world.run(3 * SECOND);
    for (const { clock } of world.hosts) assert.match(clock.status().problem, /home group/);
    world.isStoreAway = false;
    await world.run(SECOND);
    assertSynced(world);
  });

  it('goes on from where it was after all restart with their clocks set back', async () => {
    const world = await cluster(3);
    const before = world.highest;
    for (const host of world.live) world.kill(host);
    for (let count = 0; count < 2; count++) world.start({ skew: -3600 * SECOND });
    await world.run(2.5 * SECOND);
    assertSynced(world);
    assert.ok(world.highest > before);
  });

  it('restarts a lone server quickly, without running ahead of the wall', async () => {
    const world = await cluster(1);
    for (let round = 0; round < 8; round++) {
      const [host] = world.live;
      const isClean = round % 2 === 0;
      if (isClean) await stop(world, host);
      else world.kill(host);
      await world.run(isClean ? 0 : 1.5 * SECOND);
      world.start({ replaces: host });
      await world.run(isClean ? 50 * MS : 550 * MS);
      assertSynced(world);
      assert.ok(Math.abs(world.highest - world.wall) < 25 * MS);
    }
  });

  it('slews towards a wall clock that is near, and leaps to one far ahead', async () => {
    const world = await cluster(2);
    const [root] = world.hosts;
    const lag = () => world.wall + root.skew - root.clock.now().latest;
    root.skew = -100 * MS;
    const before = lag();
    await world.run(10 * SECOND);
    assert.ok(Math.abs(lag() - before - (70 + 50) * 10) < 20);
    for (const [step, count] of [
      [200 * MS, 6],
      [3600 * SECOND, 1],
    ]) {
      for (let done = 0; done < count; done++) {
        root.skew += step;
        await world.run(200 * MS);
      }
      await world.run(2.5 * SECOND);
      assert.ok(Math.abs(lag()) < 5 * MS);
      assertSynced(world);
    }
  });

  for (let seed = 1; seed <= effort(7, 200); seed++)
    it(`never falls, and recovers, under random failures (seed ${seed})`, async () => {
      const world = await cluster(2 + (seed % 7), seed);
      const { random } = world;
      const pick = (items) => items[Math.floor(random() * items.length)];
      const replace = (host, isKnownDead) => {
        world.kill(host);
        const clocks = { skew: (random() - 0.7) * 20 * SECOND, ppm: (random() - 0.5) * 140 };
        world.start({ ...clocks, replaces: isKnownDead ? host : undefined });
      };
      const mishaps = [
        (host) => replace(host, random() < 0.7),
        (host) => stop(world, host).then(() => replace(host, true)),
        (host) => world.pause(host, random() * 4 * SECOND),
        (host) => host.cutFrom.add(pick(['store', ...world.live])),
        (host) => (host.skew += (random() - 0.5) * 10 * SECOND),
        () => (world.isStoreAway = random() < 0.5),
        () => (world.delay = pick([20, 500, 20 * MS])),
        () => heal(),
      ];
      const heal = () => {
        world.isStoreAway = false;
        for (const host of world.hosts) host.cutFrom.clear();
      };
      for (let step = 0; step < 30; step++) {
        const host = (random() < 0.6 && world.withRole('root')) || pick(world.live);
        if (host) await pick(mishaps)(host);
        await world.run(random() * 2 * SECOND);
      }
      heal();
      for (const host of world.hosts) if (host.isDead) world.expire(host);
      await world.run(9 * SECOND);
      assertSynced(world);
      assert.deepEqual(
        world.faults.filter((fault) => !fault.includes('store is away')),
        [],
      );
    });
});
