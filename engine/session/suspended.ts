/** Work that yields its results only as fast as they are asked for, over several statements. */
import { setMaxListeners } from 'node:events';
import { sqlError } from '../../catalog/errors.ts';

type Producer<Item> = (push: (item: Item) => Promise<void>) => Promise<unknown>;

export class Suspended<Item> {
  readonly #controller = new AbortController();
  #outcome: Promise<unknown> | undefined;
  #deliver: (item: Item) => void = () => {};
  #resume = () => {};
  #wake = () => {};
  #isDone = false;

  /** `produce` starts at the first `next`. It pushes one item at a time, and obeys `signal`. */
  constructor(private readonly produce: Producer<Item>) {
    setMaxListeners(0, this.signal);
  }

  get signal(): AbortSignal {
    return this.#controller.signal;
  }

  /** Nothing at the end. If the signal fires meanwhile, the work is over for good. */
  async next(signal: AbortSignal): Promise<Item | undefined> {
    signal.throwIfAborted();
    const stop = () => this.#stop(signal.reason);
    signal.addEventListener('abort', stop);
    const item = await new Promise<Item | undefined>((resolve) => {
      this.#deliver = resolve;
      this.#wake = () => resolve(undefined);
      if (this.#isDone) resolve(undefined);
      this.#outcome ??= this.#start();
      this.#resume();
    });
    signal.removeEventListener('abort', stop);
    if (item === undefined) await this.#outcome;
    return item;
  }

  /** Resolves once the work has stopped. */
  async close(): Promise<void> {
    if (this.#isDone) return;
    this.#stop(sqlError('queryCanceled', 'the cursor has been closed'));
    await this.#outcome?.catch(() => {});
  }

  #start(): Promise<unknown> {
    const outcome = this.produce(async (item) => {
      this.signal.throwIfAborted();
      await new Promise<void>((resolve) => {
        this.#resume = resolve;
        this.#deliver(item);
      });
      this.signal.throwIfAborted();
    });
    const finish = () => {
      this.#isDone = true;
      this.#wake();
    };
    outcome.then(finish, finish);
    return outcome;
  }

  #stop(reason: unknown): void {
    this.#controller.abort(reason);
    this.#resume();
  }
}
