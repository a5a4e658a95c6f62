/** Restores one damaged segment from another store (Mesa §4.4). */
import { SqlError } from '../../../catalog/errors.ts';
import { nth } from '../../../engine/plan/build.ts';
import { type Contents, type Delta, listedBy } from '../deltas.ts';
import type { Manifest } from '../manifest.ts';
import { mergeContents } from '../merging.ts';
import { newStem, type Segment } from '../segment.ts';
import { follow } from './following.ts';
import { discard, type Site, takeTurn } from './site.ts';
import type { Replica } from './state.ts';
import { originOf } from './stores.ts';

/** Some of the primary's roots, and other deltas that hold just the same commits. */
interface Substitution {
  readonly run: readonly Delta[];
  readonly sources: readonly Delta[];
}

function segmentsOf(deltas: Iterable<Delta>): Segment[] {
  return listedBy([...deltas]).map(({ segment }) => segment);
}

export function locate({ deltas }: Manifest, name: string) {
  for (const delta of deltas.values()) {
    const segment = segmentsOf([delta]).find((each) => each.name === name);
    if (segment) return { delta, segment };
  }
  return undefined;
}

/** Nothing, if it fails: another store may do better. */
async function attempt<T>({ context }: Site, work: Promise<T>): Promise<{ result: T } | undefined> {
  try {
    return { result: await work };
  } catch (error) {
    context.signal.throwIfAborted();
    if (error instanceof SqlError && error.is('serializationFailure')) throw error;
    return undefined;
  }
}

async function isSound(site: Site, segments: readonly Segment[]): Promise<boolean> {
  for (const segment of segments)
    if (!(await attempt(site, site.layer.stores.check(segment, site.context.signal)))) return false;
  return true;
}

/** The file comes back under its own name, so every snapshot that lists it is mended. */
async function copyTwin(site: Site, segment: Segment): Promise<boolean> {
  const { layer, manifest, context } = site;
  for (const twin of segmentsOf(manifest.deltas.values())) {
    if (twin === segment || originOf(twin) !== originOf(segment)) continue;
    if (await attempt(site, layer.stores.copyFile(twin, segment, context.signal))) return true;
  }
  return false;
}

/**
 * The replica has merged otherwise, so the run grows until both have an edge at each end. Only the
 * sums from the first version on are known to fit their columns, so that run is offered as well.
 */
function substitutionsFrom({ manifest }: Site, root: Delta, replica: Replica): Substitution[] {
  const { roots } = manifest.table;
  const place = roots.indexOf(root);
  const isEdge = (version: number) =>
    version <= replica.version && replica.forest.span(0, version) !== undefined;
  const isLastOfCommit = (at: number) => roots[at + 1]?.first !== nth(roots, at).last;
  const endsWell = ({ last }: Delta, at: number) => isLastOfCommit(at) && isEdge(last);
  const end = roots.findIndex((delta, at) => at >= place && endsWell(delta, at)) + 1;
  const start = roots.findLastIndex((delta, at) => at < place && endsWell(delta, at)) + 1;
  if (end === 0) return [];
  return [...new Set([start, 0])].map((from) => ({
    run: roots.slice(from, end),
    sources: replica.forest.cover(roots[from - 1]?.last ?? 0, nth(roots, end - 1).last),
  }));
}

async function contentsOf(site: Site, inputs: readonly Delta[]): Promise<Contents> {
  const { layer, table, policy, context } = site;
  if (inputs.length === 1) return nth(await layer.stores.copy(inputs, undefined, context), 0);
  const arrangement = policy.arrangementOf(table);
  return mergeContents({ table: table.name, arrangement, inputs }, context);
}

/** One new delta takes the place of the run. */
async function rebuild(site: Site, root: Delta): Promise<boolean> {
  const { layer, table, manifest, context } = site;
  const substitutions = [
    { run: [root], sources: manifest.table.childrenOf(root) },
    ...[...manifest.replicas.values()]
      .flatMap((replica) => substitutionsFrom(site, root, replica))
      .sort((a, b) => a.run.length - b.run.length),
  ];
  for (const { run, sources } of substitutions) {
    const made = sources.length > 0 && (await attempt(site, contentsOf(site, sources)));
    if (!made) continue;
    const { segments, retractions } = made.result;
    const [{ first, order, replaces }, { last }] = [nth(run, 0), nth(run, run.length - 1)];
    const isAlone = run.length === 1;
    const inputs = isAlone ? root.inputs : run.map(({ name }) => name);
    discard(site, isAlone ? run : manifest.table.withDescendants(run));
    const delta = { first, last, order, replaces, inputs, segments, retractions };
    layer.publish(table.storage, { ...delta, name: newStem(context.txn.snapshot) }, context.txn);
    return true;
  }
  return false;
}

/** The inputs of a sound merge are let go, as they would have been once nobody followed them. */
async function restoreDelta(site: Site, delta: Delta): Promise<boolean> {
  const { table: forest, indexes } = site.manifest;
  if (delta.replica !== undefined) return follow(site, delta.replica, delta);
  if (delta.index !== undefined) {
    discard(site, indexes.get(delta.index)?.roots ?? []);
    return true;
  }
  const parent = forest
    .withDescendants(forest.roots)
    .find(({ inputs }) => inputs?.includes(delta.name));
  if (!parent) return forest.roots.includes(delta) && rebuild(site, delta);
  if (!(await isSound(site, segmentsOf([parent])))) return restoreDelta(site, parent);
  discard(site, forest.withDescendants(forest.childrenOf(parent)));
  return true;
}

/** Says whether nobody who begins afterwards will meet this damage. If not, nothing has changed. */
export async function restore(site: Site, name: string): Promise<boolean> {
  const found = locate(site.manifest, name);
  if (!found) return true;
  await takeTurn(site, 'restoring a segment');
  const { delta, segment } = found;
  return (
    (await isSound(site, [segment])) || (await copyTwin(site, segment)) || restoreDelta(site, delta)
  );
}
