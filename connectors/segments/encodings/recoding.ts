/** The step of a write that gives a segment's columns the formats that are chosen for them. */
import type { TaskContext } from '../../../engine/worker-connector.ts';
import { type Arrangement, BLOCK_ROWS, type Segment, storedName } from '../segment.ts';
import { chooseEncodings } from './choice.ts';
import { loadModels } from './model-file.ts';
import { MIN_RECODED_ROWS } from './segments.ts';
import { splice } from './splicing.ts';
import { storedIn } from './stored.ts';
import { workbenchOf } from './workbench.ts';

/** A smaller segment is likely to be merged again before its encodings have paid. */
const MIN_AUTOMATIC_ROWS = 128 * BLOCK_ROWS;

/** `directory` is the data directory, which may have this machine's models. */
export async function recode(
  { file, rows }: { readonly file: string; readonly rows: number },
  { objective, columns }: Arrangement,
  directory: string,
  task: TaskContext,
): Promise<{ readonly file: string } & Pick<Segment, 'objective' | 'encodings'>> {
  const isAsked = objective !== 'automatic';
  if (!objective || rows < (isAsked ? MIN_RECODED_ROWS : MIN_AUTOMATIC_ROWS)) return { file };
  const bench = workbenchOf(task);
  const choices = await chooseEncodings(file, objective, await loadModels(directory), bench);
  const spliced = await splice(
    file,
    choices.map(({ best }) => best.format),
    bench,
  );
  const labels = new Map((await storedIn(spliced)).columns.map(({ name, label }) => [name, label]));
  const encodings = Object.fromEntries(columns.map(({ id }) => [id, labels.get(storedName(id))]));
  return { file: spliced, encodings, ...(isAsked && { objective }) };
}
