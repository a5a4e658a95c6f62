/** Work that is done when it is asked for, and again when it says, but never twice at once. */
import { toSqlError } from '../../catalog/errors.ts';

const AFTER_FAILURE_MS = 2000;

export class Routine {
  #timer: NodeJS.Timeout | undefined;
  #running: Promise<void> | undefined;
  #isWanted = false;
  #isStopped = false;
  #lastFailure: string | undefined;

  constructor(
    /** Returns the milliseconds until its next turn, which may be infinite. */
    private readonly work: () => Promise<number>,
    /** Is not told of a failure that is like the last. */
    private readonly onFault: (error: unknown) => void,
  ) {}

  wake(): void {
    if (this.#running) this.#isWanted = true;
    else this.#plan(0);
  }

  async stop(): Promise<void> {
    this.#isStopped = true;
    clearTimeout(this.#timer);
    await this.#running;
  }

  #plan(delayMs: number): void {
    clearTimeout(this.#timer);
    if (this.#isStopped || delayMs === Infinity) return;
    this.#timer = setTimeout(() => void (this.#running = this.#run()), Math.max(delayMs, 0));
  }

  async #run(): Promise<void> {
    let delayMs = AFTER_FAILURE_MS;
    try {
      delayMs = await this.work();
      this.#lastFailure = undefined;
    } catch (thrown) {
      const error = toSqlError(thrown);
      if (error.message !== this.#lastFailure && !this.#isStopped) this.onFault(error);
      this.#lastFailure = error.message;
    }
    this.#running = undefined;
    this.#plan(this.#isWanted ? 0 : delayMs);
    this.#isWanted = false;
  }
}
