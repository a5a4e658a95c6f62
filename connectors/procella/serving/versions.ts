/** Sorts the segments of a table's version for serving, once for all the queries that read it. */
import type { Delta, Forest } from '../../segments/deltas.ts';
import type { WrittenSegment } from '../../segments/segment.ts';
import { retractionsIn } from '../retractions.ts';

export interface Version {
  /** One list for as long as only the tail changes, so that what is summarized of it lasts. */
  readonly files: readonly WrittenSegment[];
  readonly held: readonly WrittenSegment[];
  /** The names of the segments that have been taken back whole. They are still in those lists. */
  readonly cancelled: ReadonlySet<string>;
  readonly retractions: readonly WrittenSegment[];
}

type Parts = Pick<Version, 'files' | 'held'>;

const parts = new WeakMap<Delta, Parts>();
const versions = new WeakMap<Forest, Version>();

/** By the last of the deltas that the files come from. */
const fileLists = new WeakMap<Delta, { deltas: readonly Delta[]; files: Version['files'] }>();

function partsOf(delta: Delta): Parts {
  let known = parts.get(delta);
  if (!known) {
    const files = delta.segments.filter(({ segment }) => !segment.held);
    known = { files, held: delta.segments.filter(({ segment }) => segment.held) };
    parts.set(delta, known);
  }
  return known;
}

function filesOf(deltas: readonly Delta[]): Version['files'] {
  const last = deltas.at(-1);
  if (!last) return [];
  const known = fileLists.get(last);
  if (known?.deltas.length === deltas.length && known.deltas.every((own, at) => own === deltas[at]))
    return known.files;
  const files = deltas.flatMap((delta) => partsOf(delta).files);
  fileLists.set(last, { deltas, files });
  return files;
}

export function versionOf(forest: Forest): Version {
  const known = versions.get(forest);
  if (known) return known;
  const [held, filed]: [WrittenSegment[], Delta[]] = [[], []];
  for (const delta of forest.roots) {
    const own = partsOf(delta);
    if (own.files.length > 0) filed.push(delta);
    for (const written of own.held) held.push(written);
  }
  const retracts = forest.roots.some(({ retractions }) => retractions.length > 0);
  const version = { files: filesOf(filed), held, ...retractionsIn(retracts ? forest.roots : []) };
  versions.set(forest, version);
  return version;
}
