/** Runs one piece of work over and over, for callers that each need a run which starts after them. */

export class Rounds {
  #running: Promise<void> | undefined;
  #waiting: Promise<void> | undefined;

  constructor(private readonly work: () => Promise<void>) {}

  get running(): Promise<void> | undefined {
    return this.#running;
  }

  /** All who ask during one run share the next. */
  next(): Promise<void> {
    if (this.#waiting) return this.#waiting;
    if (!this.#running) return this.#start();
    const start = () => {
      this.#waiting = undefined;
      return this.#start();
    };
    return (this.#waiting = this.#running.then(start, start));
  }

  async settled(): Promise<void> {
    await (this.#waiting ?? this.#running)?.catch(() => undefined);
  }

  #start(): Promise<void> {
    return (this.#running = this.work().finally(() => (this.#running = undefined)));
  }
}
