/** The thread in which scripts run. It has no kernel, so it may be ended at any moment. */
import { workerData } from 'node:worker_threads';
import { sqlError, toSqlError } from '../../catalog/errors.ts';
import type { Reply, Request, Script, ThreadData } from './protocol.ts';
import { Sandbox } from './sandbox.ts';

const { port, replies, callStart } = workerData as ThreadData;

/** By number. After a failure a script starts afresh, since a trap leaves QuickJS in no known state. */
const loaded = new Map<number, { readonly script: Script; sandbox?: Sandbox }>();

// QuickJS asks this for local time, which must not depend on the machine.
Date.prototype.getTimezoneOffset = () => 0;

function beat(spentNs = 0n): void {
  Atomics.store(callStart, 0, process.hrtime.bigint() - spentNs);
}

function checkTotal({ name, limits: { taskBytes = Infinity } }: Script): void {
  let total = 0;
  for (const { sandbox } of loaded.values()) total += sandbox?.bytes ?? 0;
  if (total <= taskBytes) return;
  throw sqlError('outOfMemory', `function ${name} ran out of memory`, {
    hint: `Unless a superuser runs them, the scripts of one task share ${taskBytes / 2 ** 20}MB.`,
  });
}

async function replyTo({
  number,
  script,
  work,
}: Extract<Request, { kind: 'work' }>): Promise<Reply> {
  if (script) loaded.set(number, { script });
  const entry = loaded.get(number)!;
  try {
    entry.sandbox ??= await Sandbox.open(entry.script, beat);
    const results = entry.sandbox.run(work);
    checkTotal(entry.script);
    return results;
  } catch (error) {
    entry.sandbox = undefined;
    return { error: toSqlError(error).toJSON() };
  } finally {
    Atomics.store(callStart, 0, 0n);
  }
}

async function handle(request: Request): Promise<void> {
  if (request.kind === 'forget') return loaded.clear();
  port.postMessage(await replyTo(request));
  Atomics.add(replies, 0, 1);
  Atomics.notify(replies, 0);
}

let handled = Promise.resolve();
port.on('message', (request: Request) => {
  handled = handled.then(() => handle(request));
});
