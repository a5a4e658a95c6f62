/**
 * Answers the calls that cannot be lifted out of a query, as in a correlated subquery. The kernel
 * calls back and cannot be made to wait, so a run notes the arguments that have no answer yet. Those
 * are fetched together, and the query is run again, until a run finds all that it asks for.
 */
import { sqlError } from '../../../catalog/errors.ts';
import { serialize } from '../../../catalog/serial.ts';
import { type Batch, rowsOfBatch, type Value } from '../../../catalog/values/value.ts';
import { nth } from '../../plan/build.ts';
import type { CallExpr } from '../../plan/nodes.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import type { ServedFunction, TaskContext } from '../../worker-connector.ts';
import { callEach, sizeOf } from './pipeline.ts';

const MAX_BYTES = 2 ** 27;
const ENTRY_BYTES = 150;

/** Each step of a recursion takes a run. Arguments that differ in every run would take forever. */
const MAX_RUNS = { recursive: 1000, forEachSite: 8 };

/** What is known for one list of arguments. A volatile function has a result for each use. */
interface Entry {
  readonly args: readonly Value[];
  readonly results: Value[];
  run: number;
  uses: number;
}

/** One place in the query's text. */
interface Site {
  /** A call is printed after those that its rows and arguments come from. */
  readonly rank: number;
  readonly call: CallExpr;
  readonly isVolatile: boolean;
  readonly isStrict: boolean;
  readonly entries: Map<string, Entry>;
}

export class Recall {
  readonly #sites: Site[] = [];
  #run = 0;
  #bytes = 0;
  /** In a recursion a site's answers lead to its own next arguments. */
  #stopsAtOnce = false;
  readonly #missing = new Map<Site, Entry[]>();
  /** The site of the lowest rank that has lacked an answer in this run. */
  #first?: Site;

  constructor(
    private readonly task: TaskContext,
    private readonly open: (call: CallExpr) => Promise<ServedFunction>,
  ) {}

  /** Kernel SQL for a call. */
  print(call: CallExpr, args: readonly string[]): string {
    const { volatile = false, acceptsNull } = definitionOf('scalar', call.signature);
    const twin = !volatile && this.#sites.find((site) => site.call.signature === call.signature);
    const entries = twin ? twin.entries : new Map<string, Entry>();
    const rank = this.#sites.length;
    const site = { rank, call, isVolatile: volatile, isStrict: !acceptsNull, entries };
    this.#sites.push(site);
    const typed = args.map((sql, place) => ({ sql, type: nth(call.args, place).type }));
    return this.task.callBack(typed, call.type, (batch) => {
      const results = rowsOfBatch(batch).map((row) => this.#answer(site, row));
      if (this.#first && this.#stopsAtOnce) throw new Error('run it again');
      return results;
    });
  }

  /** `attempt` must leave nothing behind that its next run would mind. */
  async settle<T>(attempt: () => Promise<T>, isRecursive: boolean): Promise<T> {
    const most = isRecursive ? MAX_RUNS.recursive : MAX_RUNS.forEachSite * (this.#sites.length + 1);
    this.#stopsAtOnce = isRecursive;
    for (let runs = 1; ; runs++) {
      this.#run++;
      let outcome: T | undefined;
      try {
        outcome = await attempt();
      } catch (error) {
        // A stand-in for a missing answer may be what made it fail.
        if (!this.#first || this.task.signal.aborted) throw error;
      }
      if (!this.#first) return outcome as T;
      if (runs >= most) throw tooMany(this.#first, 'has new arguments however often it is run');
      for (const [site, entries] of this.#missing) await this.#fetch(site, entries);
      this.#missing.clear();
      this.#first = undefined;
    }
  }

  /**
   * NULL stands in for a missing answer. The arguments of a later site may then come of it, and must
   * not be sent. The run goes on all the same, so that it completes the first site that lacks any.
   */
  #answer(site: Site, args: readonly Value[]): Value {
    if (site.isStrict && args.includes(null)) return null;
    const key = Buffer.from(serialize(args)).toString('latin1');
    const known = site.entries.get(key);
    const uses = known?.run === this.#run ? known.uses : 0;
    const place = site.isVolatile ? uses : 0;
    const isAnswered = known !== undefined && place < known.results.length;
    const isNew = !isAnswered && (site.isVolatile || uses === 0);
    if (isNew && this.#first && this.#first.rank < site.rank) return null;
    if (isNew && this.#bytes > MAX_BYTES) {
      if (this.#first) throw new Error('run it again');
      throw tooMany(site, 'has too many different arguments');
    }
    const entry = known ?? { args, results: [], run: 0, uses: 0 };
    if (!known) site.entries.set(key, entry);
    entry.run = this.#run;
    entry.uses = uses + 1;
    if (isAnswered) return entry.results[place] as Value;
    if (!this.#first || site.rank < this.#first.rank) this.#first = site;
    if (isNew) {
      if (!this.#missing.has(site)) this.#missing.set(site, []);
      this.#missing.get(site)!.push(entry);
      this.#bytes += ENTRY_BYTES + key.length + sizeOf(args);
    }
    return null;
  }

  async #fetch({ call }: Site, entries: readonly Entry[]): Promise<void> {
    const columns = call.args.map((_, place) => entries.map(({ args }) => args[place] as Value));
    const rows: Batch = {
      rowCount: entries.length,
      columns: [...columns, entries.map(() => true)],
    };
    let next = 0;
    for await (const batch of callEach([rows], await this.open(call), this.task.signal)) {
      for (const result of nth(batch.columns, 0)) {
        nth(entries, next++).results.push(result);
        this.#bytes += sizeOf(result);
      }
      if (this.#bytes > 2 * MAX_BYTES) throw tooMany({ call }, 'has too large results');
    }
  }
}

function tooMany({ call }: Pick<Site, 'call'>, problem: string) {
  const { name } = definitionOf('scalar', call.signature);
  const message = `function ${name} ${problem}, for a call in a join's condition, a correlated subquery or a recursion`;
  return sqlError('programLimitExceeded', message, {
    hint: 'Call it in a select list or a WHERE clause of a query that stands by itself.',
  });
}
