/** Finds the types of a statement's parameters and results, without running it. */
import type { Node } from 'libpg-query';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { recordTypeOf } from '../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../catalog/schema/snapshot.ts';
import { oidOfType, typeOfOid } from '../../catalog/type-oids.ts';
import { arrayOf, baseOf, type Field, type SqlType, TEXT, UNKNOWN } from '../../catalog/types.ts';
import { temporarySchemaOf } from '../names.ts';
import type { Expr } from '../plan/nodes.ts';
import { functionName } from '../sql/bind/calls.ts';
import { compositeWithOid } from '../sql/functions/catalog/type-names.ts';
import { match, walk } from '../sql/parse.ts';
import type { StatementContext } from '../statements/context.ts';
import { bindStatement } from '../statements/dispatch.ts';
import { PLAN_COLUMN } from '../statements/explain.ts';
import { OPTIMIZE_FIELDS } from '../statements/optimize.ts';
import { shownColumns } from '../statements/session/settings.ts';
import { SUBMIT_JOB, SUBMIT_JOB_FIELDS } from '../statements/submit-job.ts';

/** The protocol counts parameters in 16 bits. */
const MAX_PARAMETERS = 65_535;

export interface Description {
  readonly parameterTypes: readonly SqlType[];
  /** Absent for a statement that returns no rows. */
  readonly fields?: readonly Field[];
}

interface CachedDescription extends Description {
  readonly catalog: WeakRef<CatalogSnapshot>;
  readonly circumstances: string;
}

/** Most drivers prepare a statement anew for each run. An entry lasts as long as its parse tree. */
const descriptions = new WeakMap<Node, CachedDescription>();

function countParameters(statement: Node): number {
  let count = 0;
  if ('PrepareStmt' in statement) return count;
  walk(statement, (node) => {
    count = Math.max(count, match(node as Node, 'ParamRef')?.number ?? 0);
  });
  if (count <= MAX_PARAMETERS) return count;
  throw sqlError('undefinedParameter', `there is no parameter $${count}`);
}

/** The part of a statement that is bound as a query. */
function queryOf(statement: Node): Node | undefined {
  const holder = match(statement, 'ExplainStmt') ?? match(statement, 'DeclareCursorStmt');
  return holder ? holder.query : statement;
}

function madeUpColumns(statement: Node): readonly Field[] | undefined {
  if (match(queryOf(statement), 'OptimizeStmt')) return OPTIMIZE_FIELDS;
  const call = match(statement, 'CallStmt')?.funccall;
  if (call && functionName(call) === SUBMIT_JOB) return SUBMIT_JOB_FIELDS;
  const show = match(statement, 'VariableShowStmt');
  const names = show ? shownColumns(show) : 'ExplainStmt' in statement ? [PLAN_COLUMN] : undefined;
  return names?.map((name) => ({ name, type: TEXT }));
}

/** The types that a client names by their OIDs. Zero leaves one to the server. */
export function declaredTypes(oids: readonly number[], catalog?: CatalogSnapshot): SqlType[] {
  return oids.map((oid) => {
    const builtin = oid === 0 ? UNKNOWN : typeOfOid(oid);
    if (builtin) return builtin;
    const own = catalog && compositeWithOid(oid, catalog);
    if (!own) throw unsupported(`a parameter of the type with OID ${oid >>> 0}`);
    return own.id === oid ? recordTypeOf(own) : arrayOf(recordTypeOf(own));
  });
}

/** A parameter's type has no length or precision. Its value is checked where it is used. */
function parameterType(type: SqlType): SqlType {
  if (baseOf(type).kind === 'record') return type;
  return type.kind === 'unknown' ? TEXT : (typeOfOid(oidOfType(type)) ?? type);
}

async function infer(
  statement: Node,
  declared: readonly SqlType[],
  context: StatementContext,
): Promise<Description> {
  const query = queryOf(statement);
  const bind = (types: readonly SqlType[]) => {
    const parameters = types.map((type, index): Expr => ({
      kind: 'literal',
      type,
      value: null,
      parameter: index + 1,
    }));
    return query && bindStatement(query, { ...context, parameters });
  };
  const length = Math.max(declared.length, countParameters(statement));
  const given = Array.from({ length }, (_, index) => declared[index] ?? UNKNOWN);
  let bound = await bind(given);
  const inferred = bound?.binder.coercer.parameterTypes;
  const parameterTypes = given.map((type, index) =>
    parameterType(type.kind === 'unknown' ? (inferred?.get(index + 1) ?? TEXT) : type),
  );
  // The statement will run with typed parameters, and those decide the types of its results.
  if (given.some(({ kind }) => kind === 'unknown')) bound = await bind(parameterTypes);
  const columns = query === statement ? bound?.fields : undefined;
  const fields = columns?.map(({ name, type }) => ({ name, type })) ?? madeUpColumns(statement);
  return { parameterTypes, fields };
}

/** A parameter that is not in `declared`, or is `unknown` there, takes its type from its place. */
export async function describe(
  statement: Node,
  declared: readonly SqlType[],
  context: StatementContext,
): Promise<Description> {
  const { session, settings, catalog } = context;
  const circumstances = JSON.stringify([
    session.role,
    temporarySchemaOf(context),
    settings.search_path,
    declared,
  ]);
  const cached = descriptions.get(statement);
  if (cached?.catalog.deref() === catalog.current && cached.circumstances === circumstances)
    return cached;
  let isRepeatable = true;
  const onUnrepeatable = () => (isRepeatable = false);
  const description = await infer(statement, declared, { ...context, onUnrepeatable });
  if (isRepeatable) {
    descriptions.set(statement, {
      ...description,
      catalog: new WeakRef(catalog.current),
      circumstances,
    });
  }
  return description;
}
