/**
 * What the catalog holds. This is part of the format on disk. Objects refer to each other by id,
 * so a rename changes one of them. Ids are never reused, and clients see them as OIDs.
 */
import type { Field, RecordType, SqlType } from '../types.ts';
import type { Value } from '../values/value.ts';
import type { MessageEncoding } from './messages.ts';
import type { RoutineParts } from './routines.ts';

export type ObjectId = number;

export const DATABASE_NAME = 'pitlane';

/** The ids that PostgreSQL gives its first user and its `public` schema. */
export const FIRST_ROLE_ID: ObjectId = 10;
export const PUBLIC_SCHEMA_ID: ObjectId = 2200;
/** The built-in server whose foreign tables are files. Its wrapper has the same name. */
export const FILES_SERVER_ID: ObjectId = 16_382;
export const FILES = 'files';

export const DATABASE_ID: ObjectId = 16_383;
export const FIRST_USER_ID: ObjectId = 16_384;

/** The schema of a hidden view, which no name reaches. */
export const NO_SCHEMA: ObjectId = 0;

/** As a grantee: every role. */
export const EVERYONE: ObjectId = 0;

export type Privilege =
  | 'SELECT'
  | 'INSERT'
  | 'UPDATE'
  | 'DELETE'
  | 'TRUNCATE'
  | 'REFERENCES'
  | 'TRIGGER'
  | 'USAGE'
  | 'CREATE'
  | 'EXECUTE';

export interface Grant {
  readonly grantee: ObjectId;
  readonly privileges: readonly Privilege[];
}

interface Named {
  readonly id: ObjectId;
  readonly name: string;
  readonly comment?: string;
}

interface Owned extends Named {
  readonly owner: ObjectId;
  readonly grants: readonly Grant[];
}

export interface RoleDefinition extends Named {
  readonly object: 'role';
  /** An administrator passes every check, and alone may use files and manage roles. */
  readonly superuser: boolean;
  readonly login: boolean;
  /** A SCRAM-SHA-256 verifier, in PostgreSQL's text form. */
  readonly password?: string;
  /** The roles whose privileges this one has too. */
  readonly memberOf: readonly ObjectId[];
}

export interface SchemaDefinition extends Owned {
  readonly object: 'schema';
  /** Belongs to one session, and goes when that ends. */
  readonly temporary?: boolean;
  /** For a temporary one in a cluster: the server that has its session. */
  readonly server?: string;
}

export type ForeignOptions = Readonly<Record<string, string>>;

export interface ServerDefinition extends Owned {
  readonly object: 'server';
  readonly wrapper: string;
  /** They may hold a password. */
  readonly options: ForeignOptions;
  /** What `TYPE` and `VERSION` said. They are only shown. */
  readonly type?: string;
  readonly version?: string;
}

/** A name in stored SQL, and what it meant when the SQL was written. */
export interface Pin {
  readonly name: string;
  readonly id: number;
}

/** A user's function, by the name that called it. */
export interface RoutinePin extends Pin {
  /** The function in whose body the call stands, if it is not the stored SQL's own. */
  readonly within?: ObjectId;
}

/**
 * An expression over one table's columns. It is kept as SQL, which later versions can still read,
 * and its names are pinned to ids, so that it outlives a rename.
 */
export interface StoredExpression {
  readonly sql: string;
  /** The columns it uses. */
  readonly columns: readonly Pin[];
  /** The types it casts to, and the relations it names in strings, as `nextval('t_id_seq')` does. */
  readonly relations?: readonly Pin[];
  /** The users' functions that it calls. */
  readonly routines?: readonly RoutinePin[];
  /** Stored rows rest on it. So `routines` has all that it reaches, and none of those may change. */
  readonly isFrozen?: boolean;
  /** An identity column's own call of `nextval`, which needs no privilege on the sequence. */
  readonly drawsIdentity?: boolean;
}

/** How the values of one key combine, in the order of their versions (Mesa §2.1). */
export type Fold = 'sum' | 'min' | 'max' | 'replace';

export interface ColumnDefinition extends Field {
  /** Names the column in stored data. Never reused within a table. */
  readonly id: number;
  readonly notNull: boolean;
  /** `NOT NULL` is write-only: it holds for new rows, and older ones may break it. */
  readonly refusesNulls?: boolean;
  /** Belongs to the table's storage; queries cannot name it. */
  readonly hidden?: boolean;
  /** For a serial or identity column too, where it calls `nextval`. */
  readonly default?: StoredExpression;
  readonly identity?: 'always' | 'by default';
  /** Computed from the row's other columns whenever the row is written. */
  readonly generated?: StoredExpression;
  /** The value in rows that were stored before the column was added. NULL if absent. */
  readonly missing?: Value;
  /** For each column outside the key, in a kind of table whose rows fold together. */
  readonly fold?: Fold;
  readonly comment?: string;
}

export type IndexKey = ({ readonly column: number } | { readonly expression: StoredExpression }) & {
  readonly type: SqlType;
  readonly descending: boolean;
  readonly nullsFirst: boolean;
};

export interface IndexDefinition extends Named {
  /** One of the `indexMethods` of its table's kind. Without one it is ordered, as a B-tree is. */
  readonly method?: string;
  /** The method's own, as they were written after `WITH`. */
  readonly options?: Readonly<Record<string, string>>;
  /** For one that `OPTIMIZE` has built. It takes no name, and no catalog table lists it. */
  readonly hidden?: Structure;
  readonly keys: readonly IndexKey[];
  /** The column ids after `INCLUDE`. */
  readonly include: readonly number[];
  readonly unique: boolean;
  readonly nullsNotDistinct: boolean;
  /** Only the rows that pass are indexed. */
  readonly predicate?: StoredExpression;
  /** While it is being added or dropped online. Only a public index, which has none, may be read. */
  readonly state?: 'delete-only' | 'write-only';
  /** The constraint that the index stands behind, and shares its name with. */
  readonly constraint?: {
    readonly id: ObjectId;
    readonly type: 'primary key' | 'unique';
    readonly comment?: string;
  };
}

export interface CheckDefinition extends Named {
  readonly condition: StoredExpression;
  /** Added `NOT VALID`, so older rows may break it. */
  readonly notValid?: boolean;
}

export type ReferentialAction = 'no action' | 'restrict' | 'cascade' | 'set null' | 'set default';

export interface ForeignKeyDefinition extends Named {
  readonly columns: readonly number[];
  readonly parent: ObjectId;
  /** The columns of one of the parent's unique indexes, in the order of `columns`. */
  readonly parentColumns: readonly number[];
  readonly onUpdate: ReferentialAction;
  readonly onDelete: ReferentialAction;
  readonly matchFull: boolean;
  readonly notValid?: boolean;
}

interface Relation extends Owned {
  readonly schema: ObjectId;
}

/** What some kinds of table take after `WITH`. Columns are named by id. */
export interface TableOptions {
  readonly orderBy?: readonly number[];
  readonly maxDeltas?: number;
  readonly freshnessMs?: number;
  /** The further stores that hold its segments, and how many of all its stores make a quorum. */
  readonly replicas?: readonly string[];
  readonly quorum?: number;
  /** Segments store each key as one more column, under an id that no real column has. */
  readonly partitionBy?: readonly { readonly id: number; readonly key: StoredExpression }[];
  readonly expireWhen?: StoredExpression;
  /** A query that compaction puts a partition's rows through, and what it calls the table. */
  readonly compactWith?: { readonly sql: string; readonly table: string };
  readonly compactWhen?: StoredExpression;
  readonly maxTailRows?: number;
  /** What the encodings of its segments are chosen for. */
  readonly encoding?: 'size' | 'speed' | 'balanced';
  /** Whether the keys of files are hashed for serving, as those of the tail always are. */
  readonly pointIndex?: boolean;
  /** The layout that is wished for. `OPTIMIZE` learns it. */
  readonly layout?: string;
  /** The layout that rows are written in. Its model is large, and is kept with the `storage`. */
  readonly layoutKey?: {
    /** Segments store the key as they do a partition key. */
    readonly id: number;
    readonly storage: ObjectId;
    readonly columns: readonly number[];
  };
  readonly laidOut?: Optimization;
  /** The options that `OPTIMIZE` has set, and may take back. */
  readonly advised?: readonly (Structure & { readonly option: string })[];
  /** In a view's table: a sum that is zero for a key which is gone, and need not be kept. */
  readonly weight?: number;
}

/** Places a table's rows under those of its parent, whose key its own begins with. */
export interface Interleaving {
  readonly parent: ObjectId;
  /** The constraint that requires a parent, and cascades deletes. */
  readonly foreignKey: ObjectId;
  /** From the root down to the parent: each one's storage, and how many columns its key has. */
  readonly ancestors: readonly { readonly storage: ObjectId; readonly keyColumns: number }[];
}

export interface TableDefinition extends Relation {
  readonly object: 'table';
  /** Rises with every change to this definition. */
  readonly version: number;
  /** The kind of table, as named after `USING`. */
  readonly kind: string;
  /** Names the table's stored data. Truncating or rewriting the table takes a new one. */
  readonly storage: ObjectId;
  readonly columns: readonly ColumnDefinition[];
  readonly lastColumnId: number;
  /**
   * The ids of the columns that rows are stored under, in key order: those of the primary key's
   * index, or a hidden one. Empty for a kind that stores rows under no key.
   */
  readonly rowKey: readonly number[];
  /** The primary key's index is listed here, though the rows themselves serve as its entries. */
  readonly indexes: readonly IndexDefinition[];
  readonly checks: readonly CheckDefinition[];
  readonly foreignKeys: readonly ForeignKeyDefinition[];
  readonly options?: TableOptions;
  readonly interleaving?: Interleaving;
  /** For a temporary table: what the end of each transaction does to it. */
  readonly onCommit?: 'delete rows' | 'drop';
}

export interface ForeignColumn extends Field {
  readonly id: number;
  /** As in PostgreSQL, it is neither enforced nor relied on. */
  readonly notNull: boolean;
  readonly options: ForeignOptions;
  readonly comment?: string;
}

/** A name, columns and grants of our own, for rows that a server or some files hold. */
export interface ForeignTableDefinition extends Relation {
  readonly object: 'foreign table';
  readonly server: ObjectId;
  readonly options: ForeignOptions;
  readonly columns: readonly ForeignColumn[];
  readonly lastColumnId: number;
}

/** A relation that a view reads, as it was when the view was defined. */
export interface ViewSource {
  readonly relation: ObjectId;
  /** All the columns it had, which is what `*` goes on meaning. A view's are numbered from 1. */
  readonly columns: readonly Pin[];
  /** The ids of those that the view needs. */
  readonly used: readonly number[];
  /** The view groups by its primary key, and shows other columns on the strength of that. */
  readonly needsKey?: boolean;
}

/** Where a materialized view keeps its rows. */
export interface Materialization {
  /** It has the view's id, and no entry of its own in the catalog. */
  readonly table: TableDefinition;
  /** For a view that is maintained from deltas: what the table's columns mean. */
  readonly layout?: string;
  /** The time zone that its query is computed in. */
  readonly timezone: string;
  /** Where the bodies of its functions look for the names in them, while it is maintained. */
  readonly searchPath?: readonly string[];
  /** The columns of the view, by their place, that its rows are stored in the order of. */
  readonly orderBy?: readonly number[];
  /** Made `WITH NO DATA`, and not refreshed since. */
  readonly isEmpty?: boolean;
}

/** What is recorded of something that `OPTIMIZE` has built. */
export interface Optimization {
  readonly definition: string;
  /** How many times as fast it was expected to make the queries that it serves. */
  readonly gain: number;
  /** In microseconds since 1970. */
  readonly builtAt: number;
}

/** An index or an option that `OPTIMIZE` has given a table. */
export interface Structure extends Optimization {
  readonly id: ObjectId;
  readonly kind: 'filter' | 'index' | 'encoding';
  /** Equal for those that do the same for the same table. */
  readonly identity: string;
  /** As estimated before it was built. */
  readonly bytes: number;
}

export interface HiddenView extends Optimization {
  readonly kind: 'aggregate' | 'denormalization' | 'sorted copy';
  /** Equal for views that would serve the same queries in the same way. */
  readonly identity: string;
  /** Stands in for the view's SQL. Only an engine of the same `version` can read it. */
  readonly recipe: unknown;
  readonly version: number;
}

export interface ViewDefinition extends Relation {
  readonly object: 'view';
  readonly sql: string;
  readonly columns: readonly (Field & { readonly comment?: string })[];
  /** By name as written in `sql`. */
  readonly sources: readonly (ViewSource & { readonly name: string })[];
  /** The types it casts to, and the relations it names in strings. */
  readonly relations?: readonly Pin[];
  /** The users' functions that it calls. */
  readonly routines?: readonly Pin[];
  /** The servers of its three-part names. */
  readonly servers?: readonly Pin[];
  /** Where it names files, servers' tables or functions, whose columns may change: its query's names at first. */
  readonly firstOutputs?: readonly string[];
  readonly materialized?: Materialization;
  /** It only speeds queries up. Nothing lists it, and it goes with whatever it rests on. */
  readonly hidden?: HiddenView;
}

export interface SequenceDefinition extends Relation {
  readonly object: 'sequence';
  /** Names its counter, which lies outside transactions. A restart takes a new one. */
  readonly counter: ObjectId;
  readonly type: SqlType;
  readonly start: bigint;
  /** The first value of this counter, where that is not `start`. */
  readonly restart?: bigint;
  readonly increment: bigint;
  readonly min: bigint;
  readonly max: bigint;
  readonly cycle: boolean;
  /** It goes when this column does. */
  readonly ownedBy?: { readonly table: ObjectId; readonly column: number };
}

/**
 * A composite type. As in PostgreSQL, it shares its schema's names with the tables. Whatever has
 * the type holds a copy of its fields, which therefore change only while it is unused.
 */
export interface TypeDefinition extends Relation {
  readonly object: 'type';
  /** The OID of an array of it. */
  readonly arrayId: ObjectId;
  /** For one that `load_proto` made. */
  readonly message?: MessageEncoding;
  readonly columns: readonly (Field & { readonly comment?: string })[];
}

export function recordTypeOf({ id, arrayId, name, columns }: TypeDefinition): RecordType {
  const fields = columns.map((column) => ({ name: column.name, type: column.type }));
  return { kind: 'record', fields, composite: { id, arrayId, name } };
}

export type QueryPins = Pick<ViewDefinition, 'sources' | 'relations' | 'routines' | 'servers'>;

/** A user's function or aggregate. */
export interface RoutineDefinition extends Relation, RoutineParts {
  readonly object: 'function';
  /** Those of its last inputs. */
  readonly defaults: readonly StoredExpression[];
  /** A body that is no string has its names pinned, as a view's are, unless its types are generic. */
  readonly pins?: QueryPins;
}

export type RelationDefinition =
  TableDefinition | ForeignTableDefinition | ViewDefinition | SequenceDefinition | TypeDefinition;
export type CatalogObject =
  RoleDefinition | SchemaDefinition | ServerDefinition | RoutineDefinition | RelationDefinition;
export type ObjectOf<Kind extends CatalogObject['object']> = Extract<
  CatalogObject,
  { object: Kind }
>;

/** The table that holds an object's rows, if it has any. */
export function storedTableOf(object: CatalogObject | undefined): TableDefinition | undefined {
  if (object?.object === 'table') return object;
  return object?.object === 'view' ? object.materialized?.table : undefined;
}

/** What statements and messages call an object of this kind. */
export function nounOf<Kind extends string>(found: {
  readonly object: Kind;
  readonly materialized?: Materialization;
}): Kind | 'materialized view' {
  return found.materialized ? 'materialized view' : found.object;
}

export function visibleColumns(table: TableDefinition): ColumnDefinition[] {
  return table.columns.filter(({ hidden }) => !hidden);
}

/** The place in `table.columns` of the column with this id. */
export function placeOfColumn(table: TableDefinition, id: number): number {
  const place = table.columns.findIndex((column) => column.id === id);
  if (place < 0) throw new Error(`table ${table.name} has no column ${id}`);
  return place;
}

export function primaryKeyOf(table: TableDefinition): IndexDefinition | undefined {
  return table.indexes.find(({ constraint }) => constraint?.type === 'primary key');
}

/** Without those that `OPTIMIZE` has built. */
export function namedIndexes(table: TableDefinition): IndexDefinition[] {
  return table.indexes.filter(({ hidden }) => !hidden);
}

export function publicIndexes(table: TableDefinition): IndexDefinition[] {
  return namedIndexes(table).filter(({ state }) => !state);
}

export function columnOf(table: TableDefinition, id: number): ColumnDefinition {
  return table.columns[placeOfColumn(table, id)] as ColumnDefinition;
}
