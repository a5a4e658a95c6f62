/** Shows the SQL that the catalog keeps, with the names that its objects have now. */
import { type ColumnRef, type Node, parseSync, type RangeVar } from 'libpg-query';
import {
  type ColumnDefinition,
  type QueryPins,
  type RoutinePin,
  type StoredExpression,
  type TableDefinition,
  type ViewDefinition,
  type ViewSource,
} from '../../../../catalog/schema/objects.ts';
import { oidOfType } from '../../../../catalog/type-oids.ts';
import type { Environment } from '../../../environment.ts';
import { searchPath, shownName } from '../../../names.ts';
import { quoteIdentifier } from '../../identifiers.ts';
import { expect, match, namesOf, required, walk } from '../../parse.ts';
import { columnsOf, listedRelations, relationName, schemaName } from './relations.ts';
import { typeNameIn } from './type-names.ts';

const IDENTIFIER = String.raw`(?:"(?:[^"]|"")*"|[\w$\P{ASCII}]+)`;
const DOTTED_NAME = new RegExp(String.raw`^${IDENTIFIER}(?:\s*\.\s*${IDENTIFIER})*`, 'u');
const FIRST_NAME = new RegExp(`^${IDENTIFIER}`, 'u');
const STRING = /^[Ee]?'(?:[^']|'')*'/;

const SELECT = 'SELECT ';

/** Puts `text` in place of the token that starts at a byte offset. */
interface Edit {
  readonly location?: number;
  readonly token: RegExp;
  readonly text: string;
}

function applyEdits(sql: string, edits: readonly Edit[]): string {
  const lastFirst = edits.toSorted((a, b) => (b.location ?? 0) - (a.location ?? 0));
  return lastFirst.reduce((edited, { location = 0, token, text }) => {
    const head = Buffer.from(edited).toString('utf8', 0, location);
    return head + edited.slice(head.length).replace(token, () => text);
  }, sql);
}

/** Gives a call the name that its function has now. Overloads that have parted ways keep the old. */
function callEdit(node: Node, pins: readonly RoutinePin[] = [], environment: Environment): Edit[] {
  const call = match(node, 'FuncCall');
  const written = namesOf(call?.funcname).join('.');
  const names = pins.flatMap(({ name, id, within }) => {
    if (name !== written || within !== undefined) return [];
    const routine = environment.catalog.current.get('function', id);
    const schema = schemaName(routine.schema, environment) ?? '';
    const isOnPath = searchPath(environment, false).includes(schema) && !written.includes('.');
    return (isOnPath ? [routine.name] : [schema, routine.name]).map(quoteIdentifier).join('.');
  });
  const [text, other] = new Set(names);
  return text && !other ? [{ location: call?.location, token: DOTTED_NAME, text }] : [];
}

function parseExpression(sql: string): Node {
  const { targetList } = expect(parseSync(SELECT + sql).stmts?.[0]?.stmt, 'SelectStmt');
  return required(expect(targetList?.[0], 'ResTarget').val);
}

export function columnName(table: TableDefinition, id: number): string {
  return quoteIdentifier(required(table.columns.find((column) => column.id === id)).name);
}

export function showExpression(
  stored: StoredExpression,
  table: TableDefinition,
  environment: Environment,
): string {
  const edits: Edit[] = [];
  const alreadyCast = new Set<unknown>();
  walk(parseExpression(stored.sql), (node) => {
    edits.push(...callEdit(node as Node, stored.routines, environment));
    alreadyCast.add(match(node as Node, 'TypeCast')?.arg);
    const { fields, location } = (node.ColumnRef ?? {}) as ColumnRef;
    const column = fields && stored.columns.find(({ name }) => name === namesOf(fields).at(-1));
    if (column) edits.push({ location, token: DOTTED_NAME, text: columnName(table, column.id) });

    const constant = match(node as Node, 'A_Const');
    const pin = stored.relations?.find(({ name }) => name === constant?.sval?.sval);
    const relation = pin && listedRelations(environment).get(pin.id);
    if (!relation) return;
    const name = `'${relationName(relation, environment).replaceAll("'", "''")}'`;
    const text = alreadyCast.has(node) ? name : `${name}::regclass`;
    edits.push({ location: constant?.location, token: STRING, text });
  });
  return applyEdits(SELECT + stored.sql, edits).slice(SELECT.length);
}

/** Unless asked to be pretty, PostgreSQL puts an operator's expression in parentheses. */
export function enclose(sql: string, pretty = false): string {
  if (pretty) return sql;
  const tree = parseExpression(sql);
  const isOperator = ['A_Expr', 'BoolExpr', 'NullTest', 'BooleanTest'].some((kind) => kind in tree);
  return isOperator ? `(${sql})` : sql;
}

export function isFunctionCall(sql: string): boolean {
  const tree = parseExpression(sql);
  return 'FuncCall' in tree || 'CoalesceExpr' in tree;
}

/** What fills the column. Clients expect a quoted constant to be followed by its type. */
export function showDefault(
  column: ColumnDefinition,
  table: TableDefinition,
  environment: Environment,
): string | undefined {
  const stored = column.identity ? undefined : (column.generated ?? column.default);
  if (!stored) return undefined;
  const sql = showExpression(stored, table, environment);
  const isQuoted = match(parseExpression(sql), 'A_Const')?.sval;
  return isQuoted ? `${sql}::${typeNameIn(environment, oidOfType(column.type), -1)}` : sql;
}

/** A select list that gives a source's columns as the view knew them, if they have changed since. */
function formerColumns(source: ViewSource, environment: Environment): string | undefined {
  const relation = environment.catalog.current.objects.get(source.relation);
  if (!relation || !('columns' in relation)) return undefined;
  const columns = columnsOf(relation).map(({ name, id }, place) => ({ name, id: id ?? place + 1 }));
  const items = source.columns.flatMap(({ id, name }) => {
    const now = columns.find((column) => column.id === id)?.name;
    if (now === undefined) return [];
    return [...new Set([now, name])].map(quoteIdentifier).join(' AS ');
  });
  const list = items.join(', ');
  return list === columns.map(({ name }) => quoteIdentifier(name)).join(', ') ? undefined : list;
}

/** The query as it was written. A source that has changed since is aliased back to what it was. */
export function showQuery(sql: string, view: QueryPins, environment: Environment): string {
  const edits: Edit[] = [];
  walk(parseSync(sql).stmts, (node) => {
    edits.push(...callEdit(node as Node, view.routines, environment));
    const written = node.RangeVar as RangeVar | undefined;
    const { fields = [], location = written?.location } = (node.ColumnRef ?? {}) as ColumnRef;
    const first = fields.length === 4 ? namesOf(fields.slice(0, 1))[0] : written?.catalogname;
    const pin = view.servers?.find(({ name }) => name === first);
    if (pin) {
      const text = quoteIdentifier(environment.catalog.current.get('server', pin.id).name);
      edits.push({ location, token: FIRST_NAME, text });
    }
    const source = written && view.sources.find(({ name }) => name === shownName(written));
    const relation = source && listedRelations(environment).get(source.relation);
    if (!relation) return;
    const name = relationName(relation, environment, written.schemaname !== undefined);
    const columns = formerColumns(source, environment);
    const from = columns ? `(SELECT ${columns} FROM ${name})` : name;
    const needsAlias = !written.alias && (columns || relation.name !== written.relname);
    const text = needsAlias ? `${from} ${quoteIdentifier(written.relname ?? '')}` : from;
    edits.push({ location: written.location, token: DOTTED_NAME, text });
  });
  return applyEdits(sql, edits).trim();
}

export function showView(view: ViewDefinition, environment: Environment): string {
  return ` ${showQuery(view.sql, view, environment)};`;
}
