/** What a transaction has done that its client has not seen, so that it can be done again. */

export type Step = (signal: AbortSignal) => Promise<void> | void;

/** Takes back the output since some moment, if none of it has left, and says whether it could. */
export type Retract = () => boolean;

/** A pipeline that has come to hold more than this is not repeated. */
const MAX_HELD_BYTES = 32 * 2 ** 20;

export class Journal {
  #entries: { retract: Retract; steps: Step[]; undos: (() => void)[]; bytes: number } | undefined;

  start(retract: Retract): void {
    this.#entries = { retract, steps: [], undos: [], bytes: 0 };
  }

  /** From now on the transaction cannot be repeated. */
  abandon(): void {
    this.#entries = undefined;
  }

  /** `bytes` is the memory that only the journal would keep. The last of it may be of any size. */
  record(step: Step, bytes: number): void {
    const entries = this.#entries;
    if (!entries) return;
    if (bytes > 0 && entries.bytes > MAX_HELD_BYTES) return this.abandon();
    entries.steps.push(step);
    entries.bytes += bytes;
  }

  /** For a change that a rollback leaves in place, and that a repeat would trip over. */
  onRewind(undo: () => void): void {
    this.#entries?.undos.push(undo);
  }

  /** Sets or deletes an entry of a map, until a rewind. */
  assign<Value>(map: Map<string, Value>, name: string, value: Value | undefined): void {
    const put = (entry: Value | undefined) => (entry ? map.set(name, entry) : map.delete(name));
    const previous = map.get(name);
    put(value);
    this.onRewind(() => put(previous));
  }

  /** Goes back to the start and returns the steps to repeat, if that is still possible. */
  rewind(): readonly Step[] | undefined {
    const entries = this.#entries;
    if (!entries?.retract()) return undefined;
    for (const undo of entries.undos.splice(0).reverse()) undo();
    return entries.steps;
  }
}
