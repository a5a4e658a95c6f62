/** Chooses each column's format, by what the models predict and what the table asks for. */
import type { Objective } from '../segment.ts';
import type { Format } from './formats.ts';
import { formatsFor, type Models, predict, type Prediction, predictTime } from './models.ts';
import { type Evidence, gatherEvidence } from './sampling.ts';
import { storedIn } from './stored.ts';
import type { Workbench } from './workbench.ts';

/** What a byte is worth, in nanoseconds. `balanced` is a scan from a store that gives 250 MB/s. */
const PRICE_OF_BYTE = { size: 1000, speed: 0.01, balanced: 4, automatic: 4 };

/** Unasked, a rewrite at about this cost for each value must be repaid within so many scans. */
const REWRITE_NANOSECONDS = 50;
const SCANS_TO_REPAY = 10;

export function costOf({ bytes, nanoseconds }: Prediction, objective: Objective): number {
  return nanoseconds + bytes * PRICE_OF_BYTE[objective];
}

export interface Choice {
  readonly name: string;
  /** As the kernel wrote it by default. */
  readonly current: Prediction;
  /** It has no format where the column is best left as it is. */
  readonly best: Prediction & { readonly format?: Format };
}

function choose(evidence: Evidence, objective: Objective, models: Models): Choice {
  const { name, bytes, values, label } = evidence.stored;
  const encoding = label.includes('plain') ? 'plain' : 'dictionary';
  const nanoseconds = predictTime(evidence, { encoding, codec: 'snappy' }, evidence.stored, models);
  const current = { bytes, nanoseconds };
  const gainOf = (other: Prediction) => costOf(current, objective) - costOf(other, objective);
  const isRepaid = (other: Prediction) =>
    other.bytes <= bytes &&
    other.nanoseconds <= nanoseconds &&
    gainOf(other) * SCANS_TO_REPAY >= values * REWRITE_NANOSECONDS;
  const best = formatsFor(evidence)
    .map((format) => ({ format, ...predict(evidence, format, models) }))
    .filter((other) => objective !== 'automatic' || isRepaid(other))
    .reduce<Choice['best']>((a, b) => (gainOf(b) > gainOf(a) ? b : a), current);
  return { name, current, best };
}

/** For each column of a file that has rows, and was written with the kernel's defaults. */
export async function chooseEncodings(
  path: string,
  objective: Objective,
  models: Models,
  bench: Workbench,
): Promise<Choice[]> {
  const columns = await gatherEvidence(await storedIn(path), bench);
  return columns.map((evidence) => choose(evidence, objective, models));
}
