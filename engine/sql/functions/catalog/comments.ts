/** The comments on objects, as `pg_description` lists them and `obj_description` finds them. */
import type { CatalogSnapshot } from '../../../../catalog/schema/snapshot.ts';
import { TEXT } from '../../../../catalog/types.ts';
import type { Environment } from '../../../environment.ts';
import { type FunctionDefinition, scalar } from '../definition.ts';
import { columnsOf, listedConstraints, listedRelations } from './relations.ts';

export interface Comment {
  readonly oid: number;
  /** The system table that lists the object. */
  readonly catalog:
    | 'pg_namespace'
    | 'pg_class'
    | 'pg_type'
    | 'pg_proc'
    | 'pg_constraint'
    | 'pg_authid'
    | 'pg_foreign_server';
  /** A column's number, or 0 for the whole object. */
  readonly column: number;
  readonly text: string;
}

function findComments(environment: Environment): Map<string, Comment> {
  const comments = new Map<string, Comment>();
  const add = (catalog: Comment['catalog'], oid: number, text?: string, column = 0) => {
    if (text !== undefined) comments.set(`${oid}.${column}`, { oid, catalog, column, text });
  };
  const { current } = environment.catalog;
  for (const { id, comment } of current.all('role')) add('pg_authid', id, comment);
  for (const { id, comment } of current.all('schema')) add('pg_namespace', id, comment);
  for (const { id, comment } of current.all('server')) add('pg_foreign_server', id, comment);
  for (const { id, comment } of current.all('function')) add('pg_proc', id, comment);
  for (const { oid, comment } of listedConstraints(environment).values()) {
    add('pg_constraint', oid, comment);
  }
  for (const { oid, definition } of listedRelations(environment).values()) {
    if (definition.object === 'system table') continue;
    add(
      definition.object === 'type' ? 'pg_type' : 'pg_class',
      oid,
      (definition.object === 'index' ? definition.index : definition).comment,
    );
    columnsOf(definition).forEach(({ comment }, place) => add('pg_class', oid, comment, place + 1));
  }
  return comments;
}

const known = new WeakMap<CatalogSnapshot, ReadonlyMap<string, Comment>>();

export function listedComments(environment: Environment): ReadonlyMap<string, Comment> {
  const { current } = environment.catalog;
  const comments = known.get(current) ?? findComments(environment);
  known.set(current, comments);
  return comments;
}

/** Comments on roles are shared among databases in PostgreSQL, and have their own function. */
function describer(shared: boolean) {
  return ([oid, catalog]: [number, string?], environment: Environment) => {
    const found = listedComments(environment).get(`${oid}.0`);
    if (!found || (found.catalog === 'pg_authid') !== shared) return null;
    return catalog === undefined || catalog === found.catalog ? found.text : null;
  };
}

export const commentFunctions: readonly FunctionDefinition[] = [
  scalar('obj_description(oid)', TEXT, { inSession: describer(false) }),
  scalar('obj_description(oid, text)', TEXT, { inSession: describer(false) }),
  scalar('shobj_description(oid, text)', TEXT, { inSession: describer(true) }),
  scalar('col_description(oid, int4)', TEXT, {
    inSession([oid, column]: [number, number], environment) {
      const found = listedComments(environment).get(`${oid}.${column}`);
      return found?.catalog === 'pg_class' ? found.text : null;
    },
  }),
];
