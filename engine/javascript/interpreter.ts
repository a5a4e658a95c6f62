/**
 * A task's hold on a thread that runs its scripts. QuickJS does not look for interrupts inside its
 * built-ins, and some of those can take hours, so the one sure way to stop a script is to end its
 * thread. A worker's own thread must never be ended, and so does not run them.
 */
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from 'node:worker_threads';
import { SqlError, sqlError, toSqlError } from '../../catalog/errors.ts';
import type { Reply, Request, Results, Script, ThreadData, Work } from './protocol.ts';

/** How often a waiting task looks at its signal and the clock. */
const WATCH_INTERVAL_MS = 10;

/** A task that blocks hears no event, so it knows a dead thread only by this long a silence. */
const MAX_SILENCE_MS = 60_000;

const MAX_IDLE_MS = 30_000;
const MAX_IDLE_THREADS = 2;

/** WebAssembly's own frames lie here. They must not run out before the stack that QuickJS limits. */
const NATIVE_STACK_MB = 64;

interface Pending {
  readonly script: Script;
  reply?: Reply;
  wake?: () => void;
}

const idle = new Map<Interpreter, NodeJS.Timeout>();

export class Interpreter {
  readonly #thread: Worker;
  readonly #port: MessagePort;
  readonly #replies = new Int32Array(new SharedArrayBuffer(4));
  readonly #callStart = new BigInt64Array(new SharedArrayBuffer(8));
  readonly #numbers = new Map<Script, number>();
  /** The kernel may make a call while an operator waits for another. */
  readonly #pending: Pending[] = [];
  #lastSign = 0;
  #failure?: SqlError;

  private constructor() {
    const { port1, port2: port } = new MessageChannel();
    this.#port = port1.on('message', (reply: Reply) => this.#hear(reply));
    this.#thread = new Worker(new URL('./javascript-thread.js', import.meta.url), {
      workerData: { port, replies: this.#replies, callStart: this.#callStart } satisfies ThreadData,
      transferList: [port],
      resourceLimits: { stackSizeMb: NATIVE_STACK_MB },
    });
    this.#thread.on('error', (error) => this.#stop(error));
    this.#thread.unref();
    this.#port.unref();
  }

  static borrow(): Interpreter {
    const [[spare, timer] = []] = idle;
    if (!spare) return new Interpreter();
    clearTimeout(timer);
    idle.delete(spare);
    return spare;
  }

  /** Whoever borrows it next finds nothing of these scripts. */
  giveBack(): void {
    const end = () => this.#stop(new Error('the interpreter has been given back'));
    if (this.#failure || this.#pending.length > 0 || idle.size >= MAX_IDLE_THREADS) return end();
    this.#numbers.clear();
    this.#port.postMessage({ kind: 'forget' } satisfies Request);
    idle.set(this, setTimeout(end, MAX_IDLE_MS).unref());
  }

  /** Blocks this thread. `checkCanceled` throws to give up. */
  run(script: Script, work: Work, checkCanceled: () => void): Results {
    const pending = this.#send(script, work);
    for (;;) {
      const seen = Atomics.load(this.#replies, 0);
      this.#watch(checkCanceled);
      if (pending.reply) return resultsOf(pending.reply);
      Atomics.wait(this.#replies, 0, seen, WATCH_INTERVAL_MS);
    }
  }

  async runAsync(script: Script, work: Work, signal: AbortSignal): Promise<Results> {
    const pending = this.#send(script, work);
    const timer = setInterval(() => this.#watch(() => signal.throwIfAborted()), WATCH_INTERVAL_MS);
    await new Promise<void>((resolve) => (pending.wake = resolve));
    clearInterval(timer);
    signal.throwIfAborted();
    return resultsOf(pending.reply!);
  }

  #send(script: Script, work: Work): Pending {
    if (this.#failure) throw this.#failure;
    const known = this.#numbers.get(script);
    const number = known ?? this.#numbers.size;
    this.#numbers.set(script, number);
    const request: Request = { kind: 'work', number, work };
    this.#port.postMessage(known === undefined ? { ...request, script } : request);
    this.#lastSign = performance.now();
    const pending = { script };
    this.#pending.push(pending);
    return pending;
  }

  #hear(reply: Reply): void {
    const pending = this.#pending.shift();
    if (!pending) return;
    this.#lastSign = performance.now();
    pending.reply = reply;
    pending.wake?.();
  }

  #watch(checkCanceled: () => void): void {
    const start = Atomics.load(this.#callStart, 0);
    const elapsedMs = start === 0n ? 0 : Number(process.hrtime.bigint() - start) / 1e6;
    if (start !== 0n) this.#lastSign = performance.now();
    const [running] = this.#pending;
    for (let next; (next = receiveMessageOnPort(this.#port));) this.#hear(next.message as Reply);
    if (!running || running.reply) return;
    const { name, limits } = running.script;
    try {
      checkCanceled();
      if (limits.timeoutMs > 0 && elapsedMs > limits.timeoutMs + WATCH_INTERVAL_MS) {
        throw sqlError(
          'queryCanceled',
          `function ${name} ran for more than ${limits.timeoutMs} ms`,
          {
            hint: 'The limit for one call is the setting javascript_timeout, which only a superuser can take past 1min.',
          },
        );
      }
      if (performance.now() - this.#lastSign > MAX_SILENCE_MS)
        throw new Error(`the interpreter of function ${name} does not answer`);
    } catch (error) {
      this.#stop(error);
    }
  }

  #stop(reason: unknown): void {
    this.#failure ??= toSqlError(reason);
    idle.delete(this);
    void this.#thread.terminate();
    while (this.#pending.length > 0) this.#hear({ error: this.#failure.toJSON() });
  }
}

function resultsOf(reply: Reply): Results {
  if ('error' in reply) throw new SqlError(reply.error);
  return reply;
}
