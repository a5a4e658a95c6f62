/** Keeps a merge's inputs for as long as somebody may need a version that lies inside it. */
import type { Timestamp, Transaction } from '../../catalog/txn/transaction.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { Delta } from './deltas.ts';
import type { Manifest, Manifests } from './manifest.ts';

type Extent = Pick<Delta, 'first' | 'last' | 'madeAt'>;

/** An index follows its table as a view does. */
function followedVersions({ followers, indexes }: Manifest): Timestamp[] {
  return [
    ...[...followers.values()].map(({ version }) => version),
    ...[...indexes.values()].flatMap(({ roots }) => roots.at(-1)?.last ?? []),
  ];
}

/** A replica is given singletons, so it needs all that are past its version, unless it is away. */
function replicatedVersions({ replicas }: Manifest): Timestamp[] {
  return [...replicas.values()].flatMap(({ version, error }) => (error ? [] : version));
}

export class Retention {
  /** The storages that were last seen to keep some inputs. */
  readonly #keeping = new Set<number>();

  constructor(
    private readonly transactions: Transactions,
    private readonly manifests: Manifests,
  ) {}

  /** Lets go of the inputs of a merge that the transaction has just made, if it can. */
  async settle(storage: number, merge: Extent, inputs: readonly Delta[], txn: Transaction) {
    const manifest = await this.manifests.read(storage, txn);
    if ((await this.#needs(storage, manifest))(merge)) this.#keeping.add(storage);
    else this.manifests.remove(storage, manifest.table.withDescendants(inputs), txn, manifest);
  }

  /** Removes the deltas that nobody needs any more. */
  async release(storage: number, txn: Transaction): Promise<void> {
    const manifest = await this.manifests.read(storage, txn);
    const { table } = manifest;
    this.manifests.remove(storage, table.withDescendants(table.orphans), txn);
    if (table.roots.every((root) => table.childrenOf(root).length === 0)) {
      this.#keeping.delete(storage);
      return;
    }
    this.#keeping.add(storage);
    const isNeeded = await this.#needs(storage, manifest);
    const spent = (delta: Delta): Delta[] => {
      const children = table.childrenOf(delta);
      return isNeeded(delta) ? children.flatMap(spent) : table.withDescendants(children);
    };
    this.manifests.remove(storage, table.roots.flatMap(spent), txn, manifest);
  }

  /** For the inputs that only a transaction was holding, since nothing announces its end. */
  async releaseAll(): Promise<void> {
    for (const storage of [...this.#keeping])
      await this.transactions.run((txn) => this.release(storage, txn));
  }

  /**
   * An open transaction may start a follower at its snapshot. Where a follower is behind, one that
   * still sees the inputs may move it to any of them. Snapshots are listed before the followers are
   * read afresh, so a transaction that ends in between is seen by one or the other.
   */
  async #needs(storage: number, own: Manifest): Promise<(merge: Extent) => boolean> {
    const snapshots = this.transactions.openSnapshots();
    const { result: latest } = await this.transactions.run((txn) =>
      this.manifests.read(storage, txn),
    );
    const versions = [own, latest].flatMap(followedVersions);
    const replicated = Math.min(...[own, latest].flatMap(replicatedVersions));
    return ({ first, last, madeAt }) => {
      if (replicated < last) return true;
      const end = versions.some((version) => version < last) ? madeAt : last;
      return (
        versions.some((version) => version >= first && version < last) ||
        snapshots.some((open) => open.last >= first && open.first < end)
      );
    };
  }
}
