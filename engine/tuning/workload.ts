/**
 * The workload log: the templates of the queries that have run, and how often each optimization has
 * been of use. It is bounded, and is written behind the queries, so a crash loses only its latest.
 */
import { HITS_KEY, templateKey, TEMPLATES_PREFIX } from '../../catalog/keyspace.ts';
import type { IndexKey, ObjectId } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { deserialize, serialize } from '../../catalog/serial.ts';
import { prefixRange } from '../../catalog/store/key-value.ts';
import type { Transactions } from '../../catalog/txn/transactions.ts';
import type { Environment } from '../environment.ts';
import { expressionsOfCall } from '../plan/blocks.ts';
import type { Expr, Plan } from '../plan/nodes.ts';
import { narrowInputs } from '../plan/rules/prune-columns.ts';
import { allNodes, argumentsOf, referencesOf } from '../plan/traverse.ts';
import { EXPRESSIONS_VERSION } from '../views/recipes.ts';
import { isPlainScan } from '../views/unique-keys.ts';
import { fingerprintOf, type Pattern, patternsOf } from './patterns.ts';

const MAX_TEMPLATES = 256;

/** Of one template: how many of its latest runs are kept, and in how many bytes. */
const MAX_RUNS = 64;
const MAX_TEMPLATE_BYTES = 2 ** 18;

/** About what one part of an expression takes when it is saved. */
const PART_BYTES = 80;

/** A run counts half as much after this long. */
const HALF_LIFE_MS = 3 * 86_400_000;

/** Queries are taken in this often. Past so many in that time, they stand for the rest. */
const PAUSE_MS = 100;
const MAX_WAITING = 32;

/** A new template is saved at once. One with more runs can wait, and longer once it has all. */
const NEW_RUNS = 4;
const FILLING_SAVE_MS = 2000;
const SETTLED_SAVE_MS = 30_000;

export interface Template {
  readonly fingerprint: string;
  readonly timezone: string;
  /** The latest last. */
  readonly runs: readonly Pattern[];
  readonly count: number;
  /** The count, with each run worth less as it ages, as of `seenAt`. */
  readonly weight: number;
  /** The share of that which ran with `reuse` on. */
  readonly reusing: number;
  /** In milliseconds since 1970. */
  readonly seenAt: number;
}

export function weightOf({ weight, seenAt }: Template, now = Date.now()): number {
  return weight * 2 ** (-Math.max(0, now - seenAt) / HALF_LIFE_MS);
}

interface Noted {
  readonly withValues: () => Plan;
  readonly catalog: CatalogSnapshot;
  readonly timezone: string;
  readonly reuses: boolean;
}

interface Found {
  readonly fingerprint: string;
  readonly pattern: Pattern;
  readonly bytes: number;
}

function partsIn({ joins, conditions, keys, calls = [] }: Pattern): number {
  const partsOf = (expr: Expr): number => {
    const value = expr.kind === 'literal' ? expr.value : null;
    const extra = typeof value === 'string' || Array.isArray(value) ? value.length / 8 : 0;
    return argumentsOf(expr).reduce((sum, argument) => sum + partsOf(argument), 1 + extra);
  };
  const exprs = [...joins, ...conditions, ...keys, ...calls.flatMap(expressionsOfCall)];
  return exprs.reduce((sum, expr) => sum + partsOf(expr), 1 + calls.length);
}

export class Workload {
  /** When a query last read a table, by `performance.now()`. */
  lastQueryAt = -Infinity;
  /** The same, counting also what is not logged: writes, and reads by the fast path. */
  lastUseAt = -Infinity;
  readonly #templates = new Map<string, Template>();
  #hits = new Map<ObjectId, number>();
  readonly #found = new WeakMap<Plan, readonly Found[]>();
  #waiting: Noted[] = [];
  #arrived = 0;
  /** By fingerprint, when it is to be saved. The hits go under the empty one. */
  readonly #unsaved = new Map<string, number>();
  #timer: NodeJS.Timeout | undefined;
  #timerAt = Infinity;
  #saving: Promise<void> = Promise.resolve();

  private constructor(
    private readonly transactions: Transactions,
    private readonly onFault: (error: unknown) => void,
  ) {}

  static async open(transactions: Transactions, onFault: (error: unknown) => void) {
    const workload = new Workload(transactions, onFault);
    await transactions.run(async (txn) => {
      const [hits] = await txn.get([HITS_KEY]);
      workload.#hits = new Map(hits ? deserialize<[ObjectId, number][]>(hits) : []);
      for await (const page of txn.scan(prefixRange(TEMPLATES_PREFIX))) {
        for (const { key, value } of page) {
          const { version, ...template } = deserialize<Template & { version: number }>(value);
          if (version === EXPRESSIONS_VERSION)
            workload.#templates.set(template.fingerprint, template);
          else txn.delete(key);
        }
      }
    });
    return workload;
  }

  /** For a user's query: its plan before views were matched, and the plan that runs. `withValues` fills in open parameters. */
  note(
    simplified: Plan,
    chosen: Plan,
    { catalog, settings }: Environment,
    withValues = () => simplified,
  ): void {
    const { current } = catalog;
    if (!allNodes(simplified).some((node) => isPlainScan(node, current))) return;
    this.lastQueryAt = this.lastUseAt = performance.now();
    for (const id of helpedBy(chosen, current)) {
      this.#hits.set(id, this.hitsOf(id) + 1);
      this.#saveBy('', SETTLED_SAVE_MS);
    }
    if (this.#arrived++ >= MAX_WAITING) return;
    const { timezone, reuse: reuses } = settings;
    this.#waiting.push({ withValues, catalog: current, timezone, reuses });
    this.#wakeIn(PAUSE_MS);
  }

  noteUse(): void {
    this.lastUseAt = performance.now();
  }

  /** With every query so far. */
  templates(): Template[] {
    this.#takeIn();
    return [...this.#templates.values()];
  }

  /** How many queries have read a hidden view, or a table in a way that its layout or a structure serves. */
  hitsOf(id: ObjectId): number {
    return this.#hits.get(id) ?? 0;
  }

  forgetHits(isGone: (id: ObjectId) => boolean): void {
    for (const id of this.#hits.keys()) if (isGone(id)) this.#hits.delete(id);
    this.#saveBy('', 0);
  }

  async close(): Promise<void> {
    await this.#work(Infinity);
    clearTimeout(this.#timer);
  }

  #takeIn(): void {
    const share = this.#arrived / this.#waiting.length;
    this.#arrived = 0;
    for (const noted of this.#waiting.splice(0)) {
      const { catalog } = noted;
      const simplified = noted.withValues();
      const found =
        this.#found.get(simplified) ??
        patternsOf(narrowInputs(simplified), catalog).map((pattern) => ({
          pattern,
          fingerprint: fingerprintOf(pattern),
          bytes: PART_BYTES * partsIn(pattern),
        }));
      this.#found.set(simplified, found);
      for (const each of found) this.#record(each, noted, share);
    }
  }

  #record({ pattern, bytes, ...found }: Found, noted: Noted, share: number): void {
    const { timezone, reuses, catalog } = noted;
    const most = Math.min(MAX_RUNS, Math.floor(MAX_TEMPLATE_BYTES / bytes));
    if (most < 2) return;
    const fingerprint = `${found.fingerprint} ${timezone}`;
    const known = this.#templates.get(fingerprint);
    const seenAt = Date.now();
    if (!known && this.#templates.size >= MAX_TEMPLATES) this.#forgetOne(catalog, seenAt);
    const runs = [...(known?.runs ?? []), pattern].slice(-most);
    const [count, weight] = known ? [known.count, weightOf(known, seenAt)] : [0, 0];
    const reusing = ((known?.reusing ?? 0) * weight + Number(reuses) * share) / (weight + share);
    const totals = { count: count + share, weight: weight + share, reusing };
    this.#templates.set(fingerprint, { fingerprint, timezone, runs, seenAt, ...totals });
    this.#saveBy(
      fingerprint,
      count < NEW_RUNS ? 0 : count < most ? FILLING_SAVE_MS : SETTLED_SAVE_MS,
    );
  }

  /** The latest templates are spared, or no new one would last until its second run. */
  #forgetOne(catalog: CatalogSnapshot, now: number): void {
    const all = [...this.#templates.values()].sort((a, b) => a.seenAt - b.seenAt);
    const isVoid = ({ runs }: Template) => runs[0]?.tables.some((id) => !catalog.objects.has(id));
    const lighter = (a: Template, b: Template) => (weightOf(b, now) < weightOf(a, now) ? b : a);
    const { fingerprint } = all.find(isVoid) ?? all.slice(0, -MAX_TEMPLATES / 4).reduce(lighter);
    this.#templates.delete(fingerprint);
    this.#saveBy(fingerprint, 0);
  }

  #saveBy(name: string, delayMs: number): void {
    const due = performance.now() + delayMs;
    if (due >= (this.#unsaved.get(name) ?? Infinity)) return;
    this.#unsaved.set(name, due);
    this.#wakeIn(delayMs);
  }

  #wakeIn(delayMs: number): void {
    const at = performance.now() + delayMs;
    if (at >= this.#timerAt) return;
    clearTimeout(this.#timer);
    this.#timerAt = at;
    this.#timer = setTimeout(() => {
      this.#timerAt = Infinity;
      void this.#work();
    }, delayMs).unref();
  }

  /** Takes in the waiting queries, and saves what is due by a time. */
  #work(until?: number): Promise<void> {
    const save = async () => {
      this.#takeIn();
      const now = performance.now();
      const due = [...this.#unsaved].flatMap(([name, at]) =>
        at <= (until ?? now + 1) ? name : [],
      );
      for (const name of due) this.#unsaved.delete(name);
      if (this.#unsaved.size > 0) this.#wakeIn(Math.min(...this.#unsaved.values()) - now);
      if (due.length === 0) return;
      await this.transactions.run(async (txn) => {
        for (const name of due) {
          const template = this.#templates.get(name);
          if (name === '') txn.put(HITS_KEY, serialize([...this.#hits]));
          else if (!template) txn.delete(templateKey(name));
          else txn.put(templateKey(name), serialize({ ...template, version: EXPRESSIONS_VERSION }));
        }
      });
    };
    return (this.#saving = this.#saving.then(save).catch(this.onFault));
  }
}

/** The hidden views that a plan reads, and the layouts and structures that its scans may gain by. */
function helpedBy(plan: Plan, catalog: CatalogSnapshot): Set<ObjectId> {
  const ids = allNodes(plan).flatMap((node) => {
    if (node.kind !== 'scan') return [];
    const object = catalog.objects.get(node.table.oid ?? 0);
    if (object?.object === 'view') return object.hidden ? object.id : [];
    if (object?.object !== 'table') return [];
    const { id, indexes, columns, options } = object;
    const isFiltered = (key: IndexKey) =>
      node.filters.some((filter) =>
        [...referencesOf(filter)].some(
          (field) => 'column' in key && columns[field]?.id === key.column,
        ),
      );
    return [
      ...(options?.laidOut && node.filters.length > 0 ? [id] : []),
      ...indexes.flatMap(({ hidden, keys }) => (hidden && keys.some(isFiltered) ? hidden.id : [])),
      ...(options?.advised ?? []).flatMap((each) => (each.kind === 'encoding' ? each.id : [])),
    ];
  });
  return new Set(ids);
}
