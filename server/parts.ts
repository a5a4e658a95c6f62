/** What a process has opened, to be closed in the opposite order. */
interface Part {
  close(): Promise<void>;
}

/** Has the part closed before those that it was handed earlier. */
export type Owned = <T extends Part>(part: T) => T;

export class Parts {
  readonly #open: Part[] = [];

  readonly owned: Owned = (part) => {
    this.#open.push(part);
    return part;
  };

  readonly close = async (): Promise<void> => {
    for (const part of this.#open.splice(0).reverse()) await part.close();
  };
}
