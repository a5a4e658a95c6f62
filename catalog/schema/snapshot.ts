/** The whole catalog at one moment, indexed in memory. It never changes. */
import {
  type CatalogObject,
  type ForeignKeyDefinition,
  type ForeignTableDefinition,
  type IndexDefinition,
  namedIndexes,
  type ObjectId,
  type ObjectOf,
  type RelationDefinition,
  type RoleDefinition,
  type RoutineDefinition,
  type SchemaDefinition,
  type SequenceDefinition,
  type ServerDefinition,
  type TableDefinition,
  type ViewDefinition,
} from './objects.ts';
import { inputKey } from './routines.ts';

export interface IndexOnTable {
  readonly table: TableDefinition;
  readonly index: IndexDefinition;
}

export interface Reference {
  readonly table: TableDefinition;
  readonly foreignKey: ForeignKeyDefinition;
}

type Hidden = ViewDefinition & Required<Pick<ViewDefinition, 'hidden' | 'materialized'>>;

export function isHidden(object: CatalogObject): object is Hidden {
  return object.object === 'view' && object.hidden !== undefined;
}

/** Roles, schemas and servers each have one namespace. Relations and indexes share their schema's. */
function qualified(namespace: 'role' | 'schema' | 'server' | ObjectId, name: string): string {
  return `${namespace}.${name}`;
}

/** The names an object takes, none of which another object may have. */
export function namesTakenBy(object: CatalogObject): string[] {
  if (!('schema' in object)) {
    return [qualified(object.object, object.name)];
  }
  if (object.object === 'function')
    return [`function ${object.schema}(${inputKey(object)}).${object.name}`];
  const indexes = object.object === 'table' ? namedIndexes(object) : [];
  return [object, ...indexes].map(({ name }) => qualified(object.schema, name));
}

export class CatalogSnapshot {
  readonly #byName = new Map<string, CatalogObject>();
  #hasTemporarySchemas: boolean | undefined;
  #foreignTables: readonly ForeignTableDefinition[] | undefined;
  #hiddenViews: readonly Hidden[] | undefined;
  #routines: Map<string, RoutineDefinition[]> | undefined;
  #references: Map<ObjectId, Reference[]> | undefined;

  #asPast: CatalogSnapshot | undefined;

  constructor(
    readonly objects: ReadonlyMap<ObjectId, CatalogObject>,
    /** For one that is read as the past: the catalog whose privileges must hold as well. */
    readonly present?: CatalogSnapshot,
  ) {
    for (const object of objects.values()) {
      for (const name of namesTakenBy(object)) this.#byName.set(name, object);
    }
  }

  /** Oldest first, and without the hidden views. */
  all<Kind extends CatalogObject['object']>(kind: Kind): ObjectOf<Kind>[] {
    const objects = [...this.objects.values()].filter(
      (each) => each.object === kind && !isHidden(each),
    );
    return objects.sort((a, b) => a.id - b.id) as ObjectOf<Kind>[];
  }

  get hiddenViews(): readonly Hidden[] {
    return (this.#hiddenViews ??= [...this.objects.values()]
      .filter(isHidden)
      .sort((a, b) => a.id - b.id));
  }

  /** The object that another refers to. */
  get<Kind extends CatalogObject['object']>(kind: Kind, id: ObjectId): ObjectOf<Kind> {
    const found = this.objects.get(id);
    if (found?.object !== kind) throw new Error(`the catalog has no ${kind} ${id}`);
    return found as ObjectOf<Kind>;
  }

  role(name: string): RoleDefinition | undefined {
    return this.#byName.get(qualified('role', name)) as RoleDefinition | undefined;
  }

  get hasTemporarySchemas(): boolean {
    return (this.#hasTemporarySchemas ??= this.all('schema').some(({ temporary }) => temporary));
  }

  schema(name: string): SchemaDefinition | undefined {
    return this.#byName.get(qualified('schema', name)) as SchemaDefinition | undefined;
  }

  server(name: string): ServerDefinition | undefined {
    return this.#byName.get(qualified('server', name)) as ServerDefinition | undefined;
  }

  get foreignTables(): readonly ForeignTableDefinition[] {
    return (this.#foreignTables ??= this.all('foreign table'));
  }

  relation(schema: ObjectId, name: string): RelationDefinition | undefined {
    const holder = this.#byName.get(qualified(schema, name)) as RelationDefinition | undefined;
    return holder?.name === name ? holder : undefined;
  }

  index(schema: ObjectId, name: string): IndexOnTable | undefined {
    const table = this.#byName.get(qualified(schema, name));
    if (table?.object !== 'table') return undefined;
    const index = namedIndexes(table).find((each) => each.name === name);
    return index && { table, index };
  }

  objectsIn(schema: ObjectId): (RelationDefinition | RoutineDefinition)[] {
    return [...this.objects.values()].flatMap((object) =>
      'schema' in object && object.schema === schema ? object : [],
    );
  }

  relationsIn(schema: ObjectId): RelationDefinition[] {
    return this.objectsIn(schema).filter((each) => each.object !== 'function');
  }

  get #routinesByName(): ReadonlyMap<string, readonly RoutineDefinition[]> {
    if (!this.#routines) {
      this.#routines = new Map();
      for (const routine of this.all('function'))
        this.#routines.set(routine.name, [...(this.#routines.get(routine.name) ?? []), routine]);
    }
    return this.#routines;
  }

  get hasRoutines(): boolean {
    return this.#routinesByName.size > 0;
  }

  /** Those of every schema. */
  routinesNamed(name: string): readonly RoutineDefinition[] {
    return this.#routinesByName.get(name) ?? [];
  }

  /** The object that has one of `namesTakenBy`'s names. */
  holderOf(name: string): CatalogObject | undefined {
    return this.#byName.get(name);
  }

  /** The foreign keys that point at a table, its own included. */
  referencesTo(parent: ObjectId): readonly Reference[] {
    if (!this.#references) {
      this.#references = new Map();
      for (const table of this.all('table')) {
        for (const foreignKey of table.foreignKeys) {
          const others = this.#references.get(foreignKey.parent) ?? [];
          this.#references.set(foreignKey.parent, [...others, { table, foreignKey }]);
        }
      }
    }
    return this.#references.get(parent) ?? [];
  }

  /** The sequences that belong to a table, or to one of its columns. */
  sequencesOf(table: ObjectId, column?: number): SequenceDefinition[] {
    return this.all('sequence').filter(
      ({ ownedBy }) => ownedBy?.table === table && (column ?? ownedBy.column) === ownedBy.column,
    );
  }

  /**
   * As the past of a later catalog. Each role keeps only the standing that it has in both, and no
   * server is reached by an address or a login that has been replaced.
   */
  seenFrom(present: CatalogSnapshot): CatalogSnapshot {
    if (present === this) return this;
    if (this.#asPast?.present === present) return this.#asPast;
    const objects = new Map(this.objects);
    for (const role of this.all('role')) {
      const now = present.objects.get(role.id) as RoleDefinition | undefined;
      objects.set(role.id, {
        ...role,
        superuser: role.superuser && now?.superuser === true,
        memberOf: role.memberOf.filter((id) => now?.memberOf.includes(id)),
      });
    }
    for (const server of this.all('server')) {
      const now = present.objects.get(server.id) as ServerDefinition | undefined;
      if (now) objects.set(server.id, { ...server, options: now.options });
    }
    return (this.#asPast = new CatalogSnapshot(objects, present));
  }

  /** With the object replaced or added, or with none under that id. */
  with(id: ObjectId, object: CatalogObject | undefined): CatalogSnapshot {
    const objects = new Map(this.objects);
    if (object) objects.set(id, object);
    else objects.delete(id);
    return new CatalogSnapshot(objects);
  }
}
