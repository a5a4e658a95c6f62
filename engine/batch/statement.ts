/**
 * Cuts a job's statement in two: the query, which runs in stages at the job's snapshot, and the write,
 * which takes the staged rows in a transaction of the present. So the rows meet the defaults,
 * constraints, indexes and privileges that hold when they are committed.
 */
import type { CreateTableAsStmt, InsertStmt, Node, SelectStmt } from 'libpg-query';
import { sqlError, unsupported } from '../../catalog/errors.ts';
import { visibleColumns } from '../../catalog/schema/objects.ts';
import { type Ids, nth } from '../plan/build.ts';
import type { Plan } from '../plan/nodes.ts';
import { columnsOf } from '../plan/traverse.ts';
import { isReadOnly, refuseWrites } from '../session/read-only.ts';
import type { Settings } from '../settings.ts';
import { castOutputs, settleOutputs } from '../sql/bind/outputs.ts';
import { parseInDialect } from '../sql/dialects.ts';
import { describeKind, expect, match, parseStored, refuse, required, walk } from '../sql/parse.ts';
import { aside, type Completion, type StatementContext } from '../statements/context.ts';
import { asCreateTable, intoClauseOf, storedTypesOf } from '../statements/ddl/create-table-as.ts';
import { claimName, schemaFor } from '../statements/ddl/placement.ts';
import { bindStatement, runStatement } from '../statements/dispatch.ts';
import { isForeign } from '../statements/foreign/sources.ts';
import { scopeFor } from '../statements/scope.ts';
import { bindSelect } from '../statements/select.ts';
import { requireTable } from '../statements/tables.ts';
import { listedColumns, plainValues } from '../statements/writes/insert-lists.ts';
import { isSorted, targetColumns } from '../statements/writes/rows.ts';
import { bindTarget } from '../statements/writes/target.ts';
import type { Destination, JobResult } from './registry.ts';
import { JOB_RESULT, stagedTable } from './staged.ts';

const WHAT_RUNS = { hint: 'A job is one SELECT, INSERT … SELECT or CREATE TABLE AS.' };

export type JobStatement =
  | { readonly SelectStmt: SelectStmt }
  | { readonly InsertStmt: InsertStmt }
  | { readonly CreateTableAsStmt: CreateTableAsStmt };

export interface BoundQuery {
  readonly plan: Plan;
  readonly ids: Ids;
  readonly destination?: Destination;
}

function mentions(tree: unknown, member: string): boolean {
  let isFound = false;
  walk(tree, (node) => void (isFound ||= Boolean(node[member])));
  return isFound;
}

/** Refuses by name what cannot be run so. */
export async function parseJob(sql: string, settings: Settings): Promise<JobStatement> {
  const [node, ...others] = await parseInDialect(sql, { settings });
  if (!node) throw sqlError('syntaxError', 'the job has no statement', WHAT_RUNS);
  if (others.length > 0) throw unsupported('a job of several statements', WHAT_RUNS);
  refuse({ 'FOR UPDATE or FOR SHARE in a job': mentions(node, 'lockingClause') });
  if ('SelectStmt' in node) {
    const { SelectStmt: query } = node;
    return intoClauseOf(query) ? { CreateTableAsStmt: asCreateTable(query) } : node;
  }
  if ('InsertStmt' in node) {
    const { selectStmt, returningClause, onConflictClause } = node.InsertStmt;
    const query = match(selectStmt, 'SelectStmt');
    if (!query || plainValues(query)) throw unsupported('INSERT … VALUES as a job', WHAT_RUNS);
    refuse({
      'RETURNING in a job': returningClause,
      'a subquery in the ON CONFLICT of a job': mentions(onConflictClause, 'SubLink'),
    });
    return node;
  }
  if (!('CreateTableAsStmt' in node))
    throw unsupported(`${describeKind(node)} as a job`, WHAT_RUNS);
  const { objtype, into } = node.CreateTableAsStmt;
  if (objtype !== 'OBJECT_TABLE') throw unsupported('CREATE MATERIALIZED VIEW as a job', WHAT_RUNS);
  refuse({ 'WITH NO DATA in a job': into?.skipData });
  return node;
}

/** Raises now the errors that the statement would meet before it read a row. */
export async function checkJob(statement: JobStatement, context: StatementContext): Promise<void> {
  if (isReadOnly(context.settings)) refuseWrites(statement, context);
  if ('InsertStmt' in statement && isForeign(required(statement.InsertStmt.relation), context)) {
    const detail = 'Its rows could not be committed together with the end of the job.';
    throw unsupported('a job that writes to a foreign table', { detail });
  }
  await bindStatement(statement, context);
  if (!('CreateTableAsStmt' in statement)) return;
  const { into, if_not_exists: ifNotExists } = statement.CreateTableAsStmt;
  const relation = required(into?.rel);
  const schema = await schemaFor(relation, context);
  refuse({ 'a job that creates a temporary table': schema.temporary });
  claimName(schema.id, relation.relname, ifNotExists, context);
}

async function bindInserted(insert: InsertStmt, context: StatementContext): Promise<BoundQuery> {
  const { table, outer, underCommonTables } = await bindTarget(insert, 'INSERT', context);
  const { binder } = outer;
  const source = binder.query(expect(insert.selectStmt, 'SelectStmt'), outer);
  const names = listedColumns(insert);
  const all = names.length > 0 ? targetColumns(table, names, binder) : visibleColumns(table);
  const targets = all.slice(0, columnsOf(source).length);
  // A bare string or NULL takes its type from its column, which the write could no longer give it.
  const typed = castOutputs(source, binder, (output, place) =>
    output.type.kind === 'unknown' ? binder.coercer.assign(output, nth(targets, place)) : output,
  );
  const columns = targets.map(({ id, name }) => ({ id, name }));
  const destination = { table: table.id, columns, isSorted: isSorted(source) };
  return { plan: underCommonTables(typed), ids: binder.ids, destination };
}

export async function bindQuery(
  statement: JobStatement,
  context: StatementContext,
): Promise<BoundQuery> {
  if ('InsertStmt' in statement) return bindInserted(statement.InsertStmt, context);
  if ('SelectStmt' in statement) {
    const { plan, binder } = await bindSelect(statement.SelectStmt, context);
    return { plan, ids: binder.ids };
  }
  const query = expect(statement.CreateTableAsStmt.query, 'SelectStmt');
  const scope = await scopeFor(query, context);
  const { binder } = scope;
  const source = settleOutputs(binder.query(query, scope), binder);
  const types = storedTypesOf(source);
  return {
    plan: castOutputs(source, binder, (output, at) => binder.coercer.cast(output, nth(types, at))),
    ids: binder.ids,
  };
}

/** The columns by their names of now. Any that was renamed since the snapshot is followed. */
function columnList(insert: InsertStmt, destination: Destination, context: StatementContext) {
  const table = requireTable(required(insert.relation), context);
  const changed = (what: string) =>
    sqlError('objectNotInPrerequisiteState', `${what} while the job ran`);
  if (table.id !== destination.table) throw changed(`table "${table.name}" was replaced`);
  return destination.columns.map(({ id, name }): Node => {
    const column = visibleColumns(table).find((each) => each.id === id);
    if (!column) throw changed(`column "${name}" of "${table.name}" was dropped or replaced`);
    return { ResTarget: { name: column.name } };
  });
}

/** For a statement that is no plain query: writes the staged rows in the context's transaction. */
export function writeRows(
  statement: Exclude<JobStatement, { SelectStmt: unknown }>,
  result: JobResult,
  context: StatementContext,
): Promise<Completion> {
  // Above a limit the kernel computes defaults in order, unless it is low enough to be rewritten.
  const limit = result.destination?.isSorted ? `LIMIT ${Number.MAX_SAFE_INTEGER}` : '';
  const query = parseStored(`SELECT * FROM ${JOB_RESULT}() ${limit}`);
  const read = Object.assign(async () => stagedTable(result), { checksAccess: true });
  const tableFunctions = new Map([[JOB_RESULT, read]]);
  const own = { ...aside(context), connectors: { ...context.connectors, tableFunctions } };
  if ('CreateTableAsStmt' in statement)
    return runStatement({ CreateTableAsStmt: { ...statement.CreateTableAsStmt, query } }, own);
  const { InsertStmt: insert } = statement;
  const cols = columnList(insert, required(result.destination), context);
  return runStatement(
    { InsertStmt: { ...insert, cols, selectStmt: query, withClause: undefined } },
    own,
  );
}
