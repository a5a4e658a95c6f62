/** A seeded source of choices. */

export class Random {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1);
  }

  /** From 0 up to, but not including, `limit`. */
  below(limit) {
    let bits = (this.#state = (this.#state + 0x9e3779b9) | 0);
    bits = Math.imul(bits ^ (bits >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return ((bits ^ (bits >>> 16)) >>> 0) % limit;
  }

  oneIn(count) {
    return this.below(count) === 0;
  }

  /** A string stands for its parts between bars. */
  pick(choices) {
    const list = typeof choices === 'string' ? choices.split('|') : choices;
    return list[this.below(list.length)];
  }

  /** Runs one of the functions. Those that are falsy are no choice. */
  either(...makers) {
    return this.pick(makers.filter(Boolean))();
  }

  several(least, most, make) {
    return Array.from({ length: least + this.below(most - least + 1) }, (_, at) => make(at));
  }
}
