/** `sys.workers`: what this server and its worker processes have done, each in all and by thread. */
import type { ProcessReport } from '../../engine/exec/pool.ts';
import type { Tally } from '../../engine/exec/threads.ts';
import { type Row, type SystemTable, view } from './declaration.ts';

function workOf(threads: readonly Tally[]): Row {
  const total = (name: keyof Tally) => BigInt(threads.reduce((sum, each) => sum + each[name], 0));
  return {
    running: total('running'),
    tasks: total('tasks'),
    rows_scanned: total('rowsScanned'),
    rows_exchanged: total('rowsExchanged'),
    bytes_exchanged: total('bytesExchanged'),
  };
}

function rowsOf({ role, address, state, threads, ...process }: ProcessReport): Row[] {
  const whole = {
    kind: 'process',
    ...workOf(threads),
    bytes_served: BigInt(process.bytesServed),
    bytes_fetched: BigInt(process.bytesFetched),
    cpu_ms: BigInt(Math.round(process.cpuMs)),
  };
  const parts = threads.map((tally, thread) => ({ kind: 'thread', thread, ...workOf([tally]) }));
  return [whole, ...parts].map((row) => ({ role, address, state, ...row }));
}

export const workers = (processes: () => Promise<ProcessReport[]>): SystemTable =>
  view(
    'workers',
    `kind role address:text thread:int4 state:text running tasks rows_scanned rows_exchanged
  bytes_exchanged bytes_served bytes_fetched cpu_ms:int8`,
    async () => (await processes()).flatMap(rowsOf),
  );
