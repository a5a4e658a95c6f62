import assert from 'node:assert/strict';
import { setImmediate as tick } from 'node:timers/promises';
import fc from 'fast-check';
import { Admission } from '../../../engine/exec/admission.ts';

const NEVER = new AbortController().signal;
const SHORT = { isShort: true, memory: 0, patienceMs: 0 };
const long = (memory, patienceMs = 0) => ({ isShort: false, memory, patienceMs });

/** Asks for tickets by name, and shows who holds one. */
function desk(limits) {
  const admission = new Admission({ size: 1, memory: 100, maxQueued: 100, ...limits });
  const tickets = new Map();
  return {
    tickets,
    ask: (name, demand, signal = NEVER) =>
      admission.admit(demand, signal).then((ticket) => tickets.set(name, ticket)),
    async holders() {
      await tick();
      return [...tickets.keys()];
    },
    end(name) {
      tickets.get(name).end();
      tickets.delete(name);
    },
  };
}

describe('admission', () => {
  it('lets a short task overtake long ones that wait', async () => {
    const { ask, holders } = desk();
    for (const name of ['a', 'b', 'c']) void ask(name, long(50));
    void ask('short', SHORT);
    assert.deepEqual(await holders(), ['a', 'b', 'short']);
  });

  it('serves the less patient first', async () => {
    const { ask, holders, end } = desk();
    void ask('running', long(100));
    void ask('patient', long(100, 5000));
    void ask('eager', long(100, 10));
    await holders();
    end('running');
    assert.deepEqual(await holders(), ['eager']);
  });

  it('does not let small tasks starve one that needs a whole worker', async () => {
    const { ask, holders, end } = desk();
    void ask('first', long(0));
    void ask('whole', long(100));
    void ask('later', long(0, 1));
    assert.deepEqual(await holders(), ['first']);
    end('first');
    assert.deepEqual(await holders(), ['whole']);
  });

  it('counts a task no longer once it waits on its client', async () => {
    const { ask, holders, tickets } = desk();
    void ask('cursor', long(100));
    void ask('next', long(100));
    assert.deepEqual(await holders(), ['cursor']);
    tickets.get('cursor').stream();
    assert.deepEqual(await holders(), ['cursor', 'next']);
  });

  it('gives nothing to a worker that is asleep, until its task wakes or ends', async () => {
    const { ask, holders, tickets, end } = desk({ size: 2 });
    for (const name of ['first', 'second']) await ask(name, SHORT);
    tickets.get('first').setAsleep(true);
    for (const name of ['a', 'b']) await ask(name, SHORT);
    tickets.get('second').setAsleep(true);
    void ask('c', SHORT);
    assert.deepEqual(await holders(), ['first', 'second', 'a', 'b']);
    tickets.get('second').setAsleep(false);
    await holders();
    end('first');
    await ask('d', SHORT);
    assert.deepEqual(
      ['a', 'b', 'c', 'd'].map((name) => tickets.get(name).worker),
      [1, 1, 1, 0],
    );
  });

  it('refuses a new query when the queue is full, but not a further task of one under way', async () => {
    const { ask, holders, end } = desk({ maxQueued: 1 });
    const leaving = new AbortController();
    void ask('running', long(100));
    const waiting = ask('waiting', long(100), leaving.signal);
    await assert.rejects(ask('new', { ...long(100), isFirst: true }), { code: '53000' });
    void ask('further', long(100));
    leaving.abort(new Error('gone'));
    await assert.rejects(waiting, /gone/);
    end('running');
    assert.deepEqual(await holders(), ['further']);
  });

  it('keeps within memory, keeps a fragment to one task a worker, and serves all in the end', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.record({ memory: fc.nat(100), group: fc.nat(2), ends: fc.nat() })),
        async (requests) => {
          const { ask, holders, end, tickets } = desk({ size: 3 });
          const groups = [new Set(), new Set(), undefined];
          const check = async () => {
            const held = (await holders()).map((name) => ({
              ...requests[name],
              ...tickets.get(name),
            }));
            for (const worker of [0, 1, 2]) {
              const own = held.filter((each) => each.worker === worker);
              assert.ok(own.reduce((sum, { memory }) => sum + memory, 0) <= 100);
              for (const group of [0, 1])
                assert.ok(own.filter((each) => each.group === group).length <= 1);
            }
            return [...tickets.keys()];
          };
          let served = 0;
          for (const [name, { memory, group, ends }] of requests.entries()) {
            void ask(name, { ...long(memory), taken: groups[group] }).then(() => served++);
            const names = await check();
            if (ends % 3 === 0) end(names[ends % names.length]);
          }
          for (let names; (names = await check()).length > 0;) end(names[0]);
          assert.equal(served, requests.length);
        },
      ),
      { seed: 1, numRuns: 100 },
    ));
});
