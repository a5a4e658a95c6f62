/** What a statement can know of its surroundings, on the coordinator. */
import { type ErrorFields, sqlError } from '../catalog/errors.ts';
import type { Catalog } from '../catalog/schema/catalog.ts';
import type { ObjectId } from '../catalog/schema/objects.ts';
import type { Actor } from '../catalog/schema/privileges.ts';
import type { Expr, Table } from './plan/nodes.ts';
import type { Settings } from './settings.ts';

export interface Notice extends ErrorFields {
  readonly severity: 'NOTICE' | 'WARNING';
}

/** What lasts from one statement to the next: for a connection, or for one HTTP request. */
export interface SessionState {
  /** What clients see as the backend's process id. */
  readonly id: number;
  /** In a cluster, the server that it is on, whose id changes if it loses its lease. */
  readonly server: string | undefined;
  /** Who logged in. */
  readonly user: ObjectId;
  /** Whose privileges apply, which `SET ROLE` changes. */
  role: ObjectId;
  /** What the role goes back to when the transaction ends, after `SET LOCAL ROLE`. */
  shadowedRole?: ObjectId;
  /** What later statements will see. */
  settings: Settings;
  /** What the settings changed by `SET LOCAL` go back to when the transaction ends. */
  shadowed: Partial<Settings>;
  /** What `RESET` goes back to. */
  readonly defaults: Settings;
  /** What `nextval` last gave for each sequence, the latest last. */
  readonly sequenceValues: Map<ObjectId, bigint>;
  /** Tells the client something that is no error. */
  notify(notice: Notice): void;
}

/** The tables of `pg_catalog` and its like, by schema and name. */
export type SystemSchemas = ReadonlyMap<
  string,
  { readonly oid: ObjectId; readonly tables: ReadonlyMap<string, Table> }
>;

export interface Environment {
  /** In microseconds since 1970. */
  readonly transactionStart: bigint;
  readonly statementStart: bigint;
  /** As they were when the statement began. */
  readonly settings: Settings;
  readonly session: SessionState;
  readonly catalog: Catalog;
  readonly systemSchemas: SystemSchemas;
  readonly signal: AbortSignal;
  readonly parameters?: readonly Expr[];
  /** For a plan that is kept: what needs the session is not folded, but computed at each run. */
  readonly defersSession?: boolean;
  /** Called when a plan takes in what may differ next time, such as the clock or a file's columns. */
  readonly onUnrepeatable?: () => void;
}

/** The role whose privileges apply. One that has been dropped under a session has none. */
export function actorOf({ session, catalog: { current: catalog } }: Environment): Actor {
  const role = catalog.objects.get(session.role);
  const exists = (catalog.present ?? catalog).objects.has(session.role);
  if (role?.object === 'role' && exists) return { role, catalog };
  const lack = exists ? 'did not exist at the read timestamp' : 'no longer exists';
  throw sqlError('invalidAuthorization', `the role of this session ${lack}`);
}
