/** Applies the transition functions of users' aggregates, by PostgreSQL's rules for NULLs. */
import type { Value } from '../../../catalog/values/value.ts';
import type { Environment } from '../../environment.ts';
import { someExpr } from '../../plan/traverse.ts';
import type { OpenBody, Runs, Transition } from '../../sql/functions/bodies.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import { compile } from '../direct/evaluator.ts';
import type { RunningTask } from '../running-task.ts';

export type Folder = Required<Pick<OpenBody, 'fold'>> & Pick<OpenBody, 'foldAsync'>;

/** Gathers rows into runs. A group's rows may lie in several runs, and in several batches. */
export class RunBuilder {
  #starts: (Value | undefined)[] = [];
  #lengths: number[] = [];
  #args: Value[][];
  #rowCount = 0;
  #takesFirstValue = false;

  constructor(
    private readonly initial: Value,
    private readonly isStrict: boolean,
    width: number,
  ) {
    this.#args = Array.from({ length: width }, () => []);
  }

  startGroup(): void {
    this.goOn(this.initial);
    this.#takesFirstValue = this.isStrict && this.initial === null;
  }

  /** Starts another run of the same group, from this state or else from the last run's. */
  goOn(state?: Value): void {
    this.#starts.push(state);
    this.#lengths.push(0);
  }

  add(row: readonly Value[]): void {
    if (this.isStrict && row.includes(null)) return;
    const run = this.#lengths.length - 1;
    if (this.#takesFirstValue) {
      this.#starts[run] = row[0] ?? null;
      this.#takesFirstValue = false;
      return;
    }
    this.#args.forEach((values, place) => values.push(row[place] ?? null));
    this.#lengths[run]!++;
    this.#rowCount++;
  }

  take(): Runs {
    const args = { rowCount: this.#rowCount, columns: this.#args };
    const runs = { starts: this.#starts, lengths: this.#lengths, args };
    this.#starts = [];
    this.#lengths = [];
    this.#args = this.#args.map(() => []);
    this.#rowCount = 0;
    return runs;
  }
}

function rowByRow(step: (row: Value[]) => Value, isStrict: boolean): Folder {
  return {
    fold({ starts, lengths, args }) {
      let state: Value = null;
      let row = 0;
      return starts.map((start, run) => {
        if (start !== undefined) state = start;
        for (const end = row + lengths[run]!; row < end; row++) {
          if (state === null && isStrict) continue;
          state = step([state, ...args.columns.map((values) => values[row] ?? null)]);
        }
        return state;
      });
    },
  };
}

/** Nothing, for an expression that only the kernel can compute. */
export function folderOf({ expr, isStrict }: Transition, width: number, task: RunningTask) {
  const isPlainCall =
    expr.kind === 'call' &&
    expr.args.length === width + 1 &&
    expr.args.every((arg, place) => arg.kind === 'column' && arg.id === place);
  const body = isPlainCall ? task.bodies.open(expr) : undefined;
  if (body?.fold) return body as Folder;
  if (body) {
    const call = (row: Value[]) => body.call({ rowCount: 1, columns: row.map((each) => [each]) });
    return {
      ...rowByRow((row) => call(row)[0] ?? null, isStrict),
      foldAsync: body.foldAsync?.bind(body),
    };
  }
  const needsSession = someExpr(
    expr,
    (part) => part.kind === 'call' && Boolean(definitionOf('scalar', part.signature).inSession),
  );
  const places = new Map(Array.from({ length: width + 1 }, (_, place) => [place, place]));
  const compiled = needsSession ? undefined : compile(expr, places, task.settings);
  return compiled && rowByRow((row) => compiled(row, {} as Environment), isStrict);
}

/** The state of each list of rows. A list that is NULL has none. */
export function foldLists(lists: readonly Value[], runs: RunBuilder, folder: Folder): Value[] {
  for (const list of lists) {
    runs.startGroup();
    for (const row of (list ?? []) as Value[][]) runs.add(row);
  }
  return folder.fold(runs.take());
}
