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
import { andThen, type Soon } from '../../../catalog/soon.ts';
import type { Key } from '../../../catalog/store/key-value.ts';
import type { Row } from '../../connector.ts';
import type { IndexedRow, RowChange } from '../../table-kind.ts';
import { nth } from '../../plan/build.ts';
import { castValue } from '../../sql/casts.ts';
import type { StatementContext } from '../context.ts';
import { scopeFor } from '../scope.ts';
import { ForeignKey } from './foreign-key.ts';
import { Holding } from './holding.ts';
import { rowFunction } from './row-function.ts';
import { bindDefault } from './row-rules.ts';
import { TableWriter } from './table-writer.ts';

/** An update passes each foreign key about once, unless keys chase each other round a cycle. */
const MAX_CHAINED_UPDATES = 1000;

/** Once children have taken this many keys, those that have a parent are let go. */
const MAX_WANTED = 4096;

/** A parent's key that is gone. With no `next`, its row was deleted. */
interface Departure {
  readonly key: Row;
  readonly next?: Row;
}

/** What must hold of one foreign key when the statement ends. */
interface Pending {
  readonly link: ForeignKey;
  /** The keys that children have taken, which must have a parent. */
  wanted: Map<Key, Row>;
  /** Those of them that had none when they were looked up. */
  readonly orphans: Map<Key, Row>;
  /** The keys that parents have left, which must have a new parent or no child. */
  readonly abandoned: Row[];
}

/** The keys that one step took from a foreign key's parent: all by deleting, or all by updating. */
interface Wave {
  readonly pending: Pending;
  readonly departures: Departure[];
  /** How many waves of updates led to this one. */
  readonly depth: number;
}

export class Changes {
  readonly #writers = new Map<ObjectId, TableWriter>();
  readonly #pending = new Map<ObjectId, Pending>();
  /** Oldest first. */
  readonly #waves = new Set<Wave>();
  /** The waves that the step under way has started, and its depth. */
  #step = { waves: new Map<Pending, Wave>(), depth: 0 };
  #hasActed = false;
  #hasOnlyInserted = true;
  readonly #holding = new Holding('the keys and rows that its foreign keys concern');

  constructor(private readonly context: StatementContext) {}

  writerOf(table: TableDefinition): Soon<TableWriter> {
    return andThen(
      this.#writers.get(table.id) ?? TableWriter.open(table, this.context),
      (writer) => {
        this.#writers.set(table.id, writer);
        return writer;
      },
    );
  }

  /** Takes the visible columns of new rows, and returns the whole rows. */
  async insert(writer: TableWriter, rows: readonly Row[]): Promise<Row[]> {
    const finished = await writer.finish(rows.map((row) => writer.store.complete(row)));
    await this.insertFinished(writer, finished);
    return finished.map(({ values }) => values);
  }

  insertFinished(writer: TableWriter, rows: readonly IndexedRow[]): Promise<void> {
    return this.#apply(
      writer,
      rows.map((after) => ({ after })),
    );
  }

  /** Returns the new rows with their generated columns. */
  async update(writer: TableWriter, old: readonly Row[], next: readonly Row[]) {
    const before = await writer.index(old);
    const finished = await writer.finish(next);
    const changes = finished.map((after, place) => ({ before: nth(before, place), after }));
    await this.apply(writer, changes);
    return finished.map(({ values }) => values);
  }

  async delete(writer: TableWriter, rows: readonly Row[]): Promise<void> {
    await this.apply(
      writer,
      (await writer.index(rows)).map((before) => ({ before })),
    );
  }

  apply(writer: TableWriter, changes: readonly RowChange[]): Promise<void> {
    this.#hasOnlyInserted = false;
    return this.#apply(writer, changes);
  }

  async #apply(writer: TableWriter, changes: readonly RowChange[]): Promise<void> {
    const { table } = writer;
    const { catalog, signal } = this.context;
    signal.throwIfAborted();
    await writer.apply(changes);
    if (changes.some(({ before }) => before)) {
      const references = catalog.current.referencesTo(table.id);
      for (const each of references.toSorted((a, b) => a.foreignKey.id - b.foreignKey.id)) {
        this.#noteParents(this.#pendingOf(each.table, each.foreignKey), changes);
      }
    }
    for (const key of table.foreignKeys) {
      const pending = this.#pendingOf(table, key);
      this.#noteChildren(pending, changes);
      if (pending.wanted.size >= MAX_WANTED) await this.#findParents(pending);
    }
  }

  /** Ends the statement: carries out the referential actions, then checks what they leave. */
  async finish(): Promise<void> {
    for (const writer of this.#writers.values()) if (!writer.isSettled) await writer.settle();
    for (const wave of this.#waves) {
      this.#waves.delete(wave);
      await this.#act(wave);
    }
    for (const pending of this.#pending.values()) await this.#check(pending);
  }

  #pendingOf(child: TableDefinition, definition: ForeignKeyDefinition): Pending {
    let pending = this.#pending.get(definition.id);
    if (!pending) {
      const parent = this.context.catalog.current.get('table', definition.parent);
      const link = new ForeignKey(definition, { child, parent }, this.context);
      pending = { link, wanted: new Map(), orphans: new Map(), abandoned: [] };
      this.#pending.set(definition.id, pending);
    }
    return pending;
  }

  #noteParents(pending: Pending, changes: readonly RowChange[]): void {
    const { parent } = pending.link;
    for (const { before, after } of changes) {
      const key = before && parent.keyOf(before.values);
      const next = after && parent.keyOf(after.values);
      if (!key || key.includes(null)) continue;
      if (next && parent.encode(next) === parent.encode(key)) continue;
      const { waves, depth } = this.#step;
      const wave = waves.get(pending) ?? { pending, departures: [], depth };
      waves.set(pending, wave);
      this.#waves.add(wave);
      this.#holding.add([key, next ?? null]);
      wave.departures.push({ key, next });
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

  async #act({ pending: { link, abandoned }, departures, depth }: Wave): Promise<void> {
    const { name, onDelete, onUpdate } = link.definition;
    if (depth > MAX_CHAINED_UPDATES) {
      const message = `updates cascade without end through foreign key "${name}"`;
      throw sqlError('statementTooComplex', message);
    }
    const isDelete = !nth(departures, 0).next;
    const action = isDelete ? onDelete : onUpdate;
    this.#step = { waves: new Map(), depth: isDelete ? 0 : depth + 1 };
    const keys = departures.map(({ key }) => key);
    if (action === 'restrict') return link.requireUnreferenced(keys);
    // A default may be the very key that is gone.
    if (action === 'no action' || action === 'set default') {
      for (const key of keys) abandoned.push(key);
    }
    if (action === 'no action') return;
    const found = await link.child.find(keys, link.parent);
    const children = found.flat();
    if (children.length === 0) return;
    this.#hasActed = true;
    const writer = await this.writerOf(link.child.table);
    if (action === 'cascade' && isDelete) return this.delete(writer, children);
    const newKeys =
      action === 'cascade'
        ? found.flatMap((rows, at) => rows.map(() => this.#asChild(link, nth(departures, at))))
        : await this.#resetKeys(link, action, children);
    const next = children.map((row, at) => {
      const changed = [...row];
      link.child.places.forEach((place, part) => (changed[place] = nth(newKeys, at)[part] ?? null));
      return changed;
    });
    await this.update(writer, children, next);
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

  /** A parent that is found now and leaves later starts a wave, which meets these children. */
  async #findParents(pending: Pending): Promise<void> {
    const { link, wanted, orphans } = pending;
    pending.wanted = new Map();
    const isFinal = this.#hasOnlyInserted && link.parent.table.id !== link.child.table.id;
    for (const key of await link.withoutParent([...wanted.values()])) {
      if (isFinal) throw link.missingParent(key);
      const encoded = link.child.encode(key);
      this.#holding.add([encoded, ...key]);
      orphans.set(encoded, key);
    }
  }

  async #check({ link, wanted, orphans: earlier, abandoned }: Pending): Promise<void> {
    const { child, parent } = link;
    const heirs = await parent.find(abandoned, parent);
    await link.requireUnreferenced(abandoned.filter((_, at) => nth(heirs, at).length === 0));
    const orphans = await link.withoutParent([...earlier.values(), ...wanted.values()]);
    // An action may since have changed or deleted the row that wanted the key.
    const holders = this.#hasActed ? await child.find(orphans, child) : undefined;
    const orphan = orphans.find((key, at) => key.includes(null) || holders?.[at]?.length !== 0);
    if (orphan) throw link.missingParent(orphan);
  }
}
