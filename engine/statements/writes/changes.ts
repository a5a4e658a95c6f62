/**
 * All the rows that one statement changes, in its own table and through foreign keys in others.
 *
 * Referential actions start once the statement's own changes are made, and spread in waves. A wave
 * finds all of its children before it changes any, so keys that move onto one another keep their
 * own children. Every lookup goes through the transaction, which makes it hold against others.
 */
import { sqlError } from '../../../catalog/errors.ts';
import type {
  ForeignKeyDefinition,
  ObjectId,
  ReferentialAction,
  TableDefinition,
} from '../../../catalog/schema/objects.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import type { Row, RowChange } from '../../connector.ts';
import { nth } from '../../plan/build.ts';
import { castValue } from '../../sql/casts.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { ForeignKey } from './foreign-key.ts';
import { rowFunction } from './row-function.ts';
import { bindDefault } from './row-rules.ts';
import { TableWriter } from './table-writer.ts';

/** An update passes each foreign key about once, unless keys chase each other round a cycle. */
const MAX_CHAINED_UPDATES = 1000;

/** A parent's key that is gone. With no `next`, its row was deleted. */
interface Departure {
  readonly key: Row;
  readonly next?: Row;
}

/** What is still to be done for one foreign key. */
interface Pending {
  readonly link: ForeignKey;
  departures: Departure[];
  /** How many updates in a row led to the departures. */
  depth: number;
  /** The keys that children have taken, which must have a parent in the end. */
  readonly wanted: Map<Key, Row>;
  /** The keys that parents have left, which must have a new parent or no child in the end. */
  readonly abandoned: Row[];
}

function grouped<T>(items: readonly T[], isFirst: (item: T) => boolean): [T[], T[]] {
  return [items.filter(isFirst), items.filter((item) => !isFirst(item))];
}

export class Changes {
  readonly #writers = new Map<ObjectId, TableWriter>();
  readonly #pending = new Map<ObjectId, Pending>();
  /** Those with departures, in the order they got them. */
  readonly #queue = new Set<Pending>();
  #hasActed = false;

  constructor(private readonly context: StatementContext) {}

  async writerOf(table: TableDefinition): Promise<TableWriter> {
    const writer = this.#writers.get(table.id) ?? (await TableWriter.open(table, this.context));
    this.#writers.set(table.id, writer);
    return writer;
  }

  /** Takes the visible columns of new rows, and returns the whole rows. */
  async insert(writer: TableWriter, rows: readonly Row[]): Promise<Row[]> {
    const finished = await writer.finish(rows.map((row) => writer.store.complete(row)));
    await this.apply(
      writer,
      finished.map((after) => ({ after })),
    );
    return finished.map(({ values }) => values);
  }

  /** Returns the new rows with their generated columns. */
  async update(writer: TableWriter, old: readonly Row[], next: readonly Row[], depth = 0) {
    const before = await writer.index(old);
    const finished = await writer.finish(next);
    const changes = finished.map((after, place) => ({ before: nth(before, place), after }));
    await this.apply(writer, changes, depth);
    return finished.map(({ values }) => values);
  }

  async delete(writer: TableWriter, rows: readonly Row[]): Promise<void> {
    await this.apply(
      writer,
      (await writer.index(rows)).map((before) => ({ before })),
    );
  }

  async apply(writer: TableWriter, changes: readonly RowChange[], depth = 0): Promise<void> {
    const { table } = writer;
    const { catalog, signal } = this.context;
    signal.throwIfAborted();
    await writer.apply(changes);
    if (changes.some(({ before }) => before)) {
      const references = catalog.current.referencesTo(table.id);
      for (const each of references.toSorted((a, b) => a.foreignKey.id - b.foreignKey.id)) {
        this.#noteParents(this.#pendingOf(each.table, each.foreignKey), changes, depth);
      }
    }
    for (const key of table.foreignKeys) this.#noteChildren(this.#pendingOf(table, key), changes);
  }

  /** Ends the statement: carries out the referential actions, then checks what they leave. */
  async finish(): Promise<void> {
    for (const writer of this.#writers.values()) await writer.settle();
    for (const pending of this.#queue) {
      this.#queue.delete(pending);
      await this.#act(pending);
    }
    for (const pending of this.#pending.values()) await this.#check(pending);
  }

  #pendingOf(child: TableDefinition, definition: ForeignKeyDefinition): Pending {
    let pending = this.#pending.get(definition.id);
    if (!pending) {
      const parent = this.context.catalog.current.get('table', definition.parent);
      const link = new ForeignKey(definition, { child, parent }, this.context);
      pending = { link, departures: [], depth: 0, wanted: new Map(), abandoned: [] };
      this.#pending.set(definition.id, pending);
    }
    return pending;
  }

  #noteParents(pending: Pending, changes: readonly RowChange[], depth: number): void {
    const { parent } = pending.link;
    for (const { before, after } of changes) {
      const key = before && parent.keyOf(before.values);
      const next = after && parent.keyOf(after.values);
      if (!key || key.includes(null)) continue;
      if (next && parent.encode(next) === parent.encode(key)) continue;
      pending.departures.push({ key, next });
      pending.depth = Math.max(pending.depth, depth);
      this.#queue.add(pending);
    }
  }

  #noteChildren({ link, wanted }: Pending, changes: readonly RowChange[]): void {
    const { child } = link;
    for (const { before, after } of changes) {
      const key = after && child.keyOf(after.values);
      if (!key || !link.needsParent(key)) continue;
      const encoded = child.encode(key);
      if (!before || child.encode(child.keyOf(before.values)) !== encoded) wanted.set(encoded, key);
    }
  }

  async #act(pending: Pending): Promise<void> {
    const { link, departures, depth } = pending;
    pending.departures = [];
    pending.depth = 0;
    if (depth > MAX_CHAINED_UPDATES) {
      const message = `updates cascade without end through foreign key "${link.definition.name}"`;
      throw sqlError('statementTooComplex', message);
    }
    const [deleted, updated] = grouped(departures, ({ next }) => !next);
    await this.#follow(pending, link.definition.onDelete, deleted, 0);
    await this.#follow(pending, link.definition.onUpdate, updated, depth);
  }

  async #follow(
    { link, abandoned }: Pending,
    action: ReferentialAction,
    departures: readonly Departure[],
    depth: number,
  ): Promise<void> {
    const keys = departures.map(({ key }) => key);
    if (action === 'restrict') return link.requireUnreferenced(keys);
    // A default may be the very key that is gone.
    if (action === 'no action' || action === 'set default') {
      for (const key of keys) abandoned.push(key);
    }
    if (action === 'no action') return;
    // A key that left twice before this wave takes its children along the first time.
    const seen = new Set<Row[]>();
    const found = (await link.child.find(keys, link.parent)).map((rows) =>
      seen.has(rows) ? [] : (seen.add(rows), rows),
    );
    const children = found.flat();
    if (children.length === 0) return;
    this.#hasActed = true;
    const writer = await this.writerOf(link.child.table);
    if (action === 'cascade' && !nth(departures, 0).next) return this.delete(writer, children);
    const newKeys =
      action === 'cascade'
        ? found.flatMap((rows, at) => rows.map(() => this.#asChild(link, nth(departures, at))))
        : await this.#resetKeys(link, action, children);
    const next = children.map((row, at) => {
      const changed = [...row];
      link.child.places.forEach((place, part) => (changed[place] = nth(newKeys, at)[part] ?? null));
      return changed;
    });
    await this.update(writer, children, next, depth + 1);
    await writer.settle();
  }

  #asChild({ child, parent }: ForeignKey, { next = [] }: Departure): Row {
    return next.map((value, part) => {
      const cast = { from: nth(parent.types, part), to: nth(child.types, part), explicit: false };
      return castValue(value, cast, this.context.settings);
    });
  }

  async #resetKeys({ child }: ForeignKey, action: ReferentialAction, rows: readonly Row[]) {
    if (action === 'set null') return rows.map((): Row => []);
    const scope = await scopeFor([], this.context);
    const outputs = child.places.map((at) => bindDefault(nth(child.table.columns, at), scope));
    const defaults = await rowFunction(
      { inputs: [], outputs, ids: scope.binder.ids },
      this.context,
    );
    return defaults(rows);
  }

  async #check({ link, wanted, abandoned }: Pending): Promise<void> {
    const { child, parent } = link;
    const heirs = await parent.find(abandoned, parent);
    await link.requireUnreferenced(abandoned.filter((_, at) => nth(heirs, at).length === 0));
    const orphans = await link.withoutParent([...wanted.values()]);
    // An action may since have changed or deleted the row that wanted the key.
    const holders = this.#hasActed ? await child.find(orphans, child) : undefined;
    const orphan = orphans.find((key, at) => key.includes(null) || holders?.[at]?.length !== 0);
    if (orphan) throw link.missingParent(orphan);
  }
}
