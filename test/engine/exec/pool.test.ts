import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import { sqlError } from '../../../catalog/errors.ts';
import { INT4 } from '../../../catalog/types.ts';
import { OUTPUT_WINDOW } from '../../../engine/exec/protocol.ts';
import { Ids, literal, TRUE } from '../../../engine/plan/build.ts';
import { eventually } from '../../support/server.ts';
import { startFaultyPool } from './faulty-pool.ts';

describe('the worker pool', () => {
  let pool, faults, close;
  const call = (name, signal = new AbortController().signal) => pool.call('faulty', name, signal);

  beforeEach(async () => {
    ({ pool, faults, close } = await startFaultyPool(1));
  });

  afterEach(() => close());

  it('loses only the task that throws', async () => {
    const worker = await call('identify');
    await assert.rejects(call('throw'), { code: 'XX000', message: 'a fault in a connector' });
    assert.equal(await call('identify'), worker);
  });

  it('replaces a worker with a stray exception, while its kernel call runs on', async () => {
    const worker = await call('identify');
    const controller = new AbortController();
    const spinning = call('spin', controller.signal);
    await sleep(50);
    await call('throwLater');
    await eventually('the fault is reported', () => faults.length > 0);
    assert.match(faults[0], /a fault outside any task/);
    assert.notEqual(await call('identify'), worker);
    controller.abort(sqlError('queryCanceled', 'enough'));
    await assert.rejects(spinning, { code: '57014', message: 'enough' });
  });

  it('replaces a worker that exits', async () => {
    await assert.rejects(call('exit'), { code: 'XX000' });
    assert.equal(typeof (await call('identify')), 'number');
  });

  it('cancels tasks that are starting, running or waiting for the kernel', async () => {
    for (const delay of [0, 1, 30]) {
      const controller = new AbortController();
      const tasks = [1, 2, 3].map(() =>
        assert.rejects(call('spin', controller.signal), { code: '57014' }),
      );
      await sleep(delay);
      controller.abort(sqlError('queryCanceled', 'enough'));
      await Promise.all(tasks);
    }
  });

  it('lets the event loop turn while a worker outruns the handler of its outputs', async () => {
    const ids = new Ids();
    const row = [literal(INT4, 1)];
    const side = (length) => ({
      kind: 'values',
      columns: [ids.column('n', INT4)],
      rows: Array.from({ length }, () => row),
    });
    const plan = {
      kind: 'join',
      type: 'inner',
      left: side(300),
      right: side(300),
      condition: TRUE,
    };
    const task = {
      kind: 'fragment',
      plan,
      scans: {},
      received: {},
      sink: { kind: 'batches' },
      settings: { timezone: 'UTC' },
    };
    let [total, inTurn, most] = [0, 0, 0];
    const onOutput = () => {
      total++;
      most = Math.max(most, ++inTurn);
      setImmediate(() => (inTurn = 0));
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 10);
    };
    const { signal } = new AbortController();
    const ticket = await pool.admission.admit({ isShort: true, memory: 0, patienceMs: 0 }, signal);
    await pool.run(task, ticket, signal, { onOutput });
    assert.ok(total > 4 * OUTPUT_WINDOW, `${total} outputs`);
    assert.ok(most <= 2 * OUTPUT_WINDOW + 1, `${most} outputs in one turn`);
  });

  it('confines the kernel to its directories', async () => {
    await assert.rejects(call('readElsewhere'), { code: '42501' });
  });
});
