/** Duties as records in the home group. Each names a member, and lasts no longer than its lease. */
import type { KeyValueStore } from '../store/key-value.ts';
import type { Duties } from '../txn/authority.ts';
import { DUTIES_PREFIX } from './keys.ts';
import type { Members } from './members.ts';

/** A name may be long, and hold any character. */
const MAX_NAME_BYTES = 512;

export class LeasedDuties implements Duties {
  /** By name, with the id that this server had when it asked. */
  readonly #held = new Map<string, { readonly server: string; readonly onLoss?: () => void }>();
  /** Each removes a record that may still be there. */
  readonly #unreleased = new Map<string, () => void>();

  constructor(
    private readonly home: KeyValueStore,
    private readonly members: Members,
  ) {}

  get server(): string {
    return this.members.self.id;
  }

  async take(name: string, onLoss?: () => void): Promise<(() => void) | undefined> {
    if (this.#held.has(name)) return undefined;
    const { server } = this;
    this.#held.set(name, { server, onLoss });
    const key = DUTIES_PREFIX + Buffer.from(name).toString('latin1', 0, MAX_NAME_BYTES);
    const own = Buffer.from(server);
    const release = () => {
      if (this.#held.has(name)) return;
      this.#unreleased.delete(name);
      this.home
        .write({ conditions: [{ key, value: own }], changes: [[key, null]] })
        .catch(() => this.#unreleased.set(name, release));
    };
    const replace = (old: Uint8Array | null) =>
      this.home.write({ conditions: [{ key, value: old }], changes: [[key, own]] });
    let isTaken = false;
    try {
      const [stored] = await this.home.get([key]);
      const holder = stored && Buffer.from(stored).toString();
      const isFree = !holder || holder === server || (await this.members.isGone(holder));
      // Our own record may be on its way out.
      isTaken = isFree && ((await replace(stored ?? null)) || (!!holder && (await replace(null))));
    } catch (error) {
      this.#unreleased.set(name, release);
      throw error;
    } finally {
      if (!isTaken) this.#held.delete(name);
    }
    return isTaken ? () => void (this.#held.delete(name) && release()) : undefined;
  }

  /** For one that has been taken: whether nobody else can have taken it over yet. */
  async stillHolds(name: string): Promise<boolean> {
    const held = this.#held.get(name);
    return held !== undefined && this.members.isStill(held.server);
  }

  noteRejoining(): void {
    for (const { server, onLoss } of this.#held.values()) if (server !== this.server) onLoss?.();
  }

  async hasEnded(server: string | undefined): Promise<boolean> {
    return server === undefined || this.members.isGone(server);
  }

  onVacancy(listener: () => void): void {
    const servers = () => this.members.all.filter(({ role }) => role === 'server');
    let known = servers();
    this.members.onChange(() => {
      const present = servers();
      const hasLost = known.some(({ id }) => !present.some((each) => each.id === id));
      known = present;
      if (hasLost) listener();
    });
  }

  tidy(): void {
    for (const release of [...this.#unreleased.values()]) release();
  }
}
