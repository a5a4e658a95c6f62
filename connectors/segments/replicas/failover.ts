/** While the primary store is away, scans read a replica that has their version (Napa §6). */
import { MARKER_PREFIX } from '../../../catalog/store/markers.ts';
import type { ObjectStore } from '../../../catalog/store/objects.ts';
import type { Version } from '../../../engine/plan/nodes.ts';
import type { Manifest } from '../manifest.ts';
import type { Replica } from './state.ts';

/** A store that is away is asked again this often, for as long as there are scans. */
const PROBE_MS = 1000;

export class Failover {
  /** When the primary store last failed to answer, unless it has answered since. */
  #failedAt: number | undefined;
  #probing: Promise<boolean> | undefined;

  constructor(
    private readonly primary: ObjectStore,
    private readonly replicas: ReadonlyMap<string, ObjectStore>,
  ) {}

  /** Asks the primary store, after an error that it may have caused. */
  isAway(): Promise<boolean> {
    const settle = (isAway: boolean) => {
      this.#failedAt = isAway ? performance.now() : undefined;
      this.#probing = undefined;
      return isAway;
    };
    return (this.#probing ??= this.primary.list(MARKER_PREFIX).then(
      () => settle(false),
      () => settle(true),
    ));
  }

  /** As far as is known. */
  isBypassed(): boolean {
    if (this.#failedAt === undefined) return false;
    if (performance.now() - this.#failedAt > PROBE_MS) void this.isAway();
    return true;
  }

  /** The manifest as a scan of this version should see it. */
  readable(manifest: Manifest, { until, change }: Version): Manifest {
    if (!this.isBypassed()) return manifest;
    const serves = ({ version, forest }: Replica) =>
      manifest.table.cover(version, until).length === 0 &&
      [until, change?.since ?? 0].every((edge) => forest.span(0, edge));
    const able = [...manifest.replicas].flatMap(([name, replica]) =>
      this.replicas.has(name) && serves(replica) ? replica : [],
    );
    const replica = able.find(({ error }) => error === undefined) ?? able[0];
    return replica ? { ...manifest, table: replica.forest, indexes: new Map() } : manifest;
  }
}
