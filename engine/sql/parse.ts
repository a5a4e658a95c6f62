/** Parses SQL with PostgreSQL's own grammar, and reads the corners of its parse tree. */
import { hasSqlDetails, type Node, parse, type ParseResult, parseSync } from 'libpg-query';
import { LRUCache } from 'lru-cache';
import { SqlError, sqlError, unsupported } from '../../catalog/errors.ts';
import { type OptimizeStmt, readOptimize, STARTS_OPTIMIZE } from './optimize-syntax.ts';
import { mayHoldPassword } from './secrets.ts';

/** Later stages recurse over the tree. An operator adds two levels. */
const MAX_TREE_DEPTH = 1500;

/** Our own statement travels as one of the grammar's nodes. */
type AnyNode = Node | { OptimizeStmt: OptimizeStmt };

export type NodeKind = AnyNode extends infer Each
  ? Each extends object
    ? keyof Each
    : never
  : never;
export type NodeOf<Kind extends NodeKind> = Extract<AnyNode, Record<Kind, unknown>>[Kind];

function tooDeep() {
  return sqlError('statementTooComplex', 'the statement is nested too deeply', {
    hint: `Expressions and queries may nest about ${MAX_TREE_DEPTH / 2} levels deep.`,
  });
}

/** Visits every object of a parse tree. */
export function walk(tree: unknown, visit: (node: Record<string, unknown>) => void, depth = 0) {
  if (typeof tree !== 'object' || tree === null) return;
  if (depth > MAX_TREE_DEPTH) throw tooDeep();
  if (Array.isArray(tree)) {
    for (const item of tree) walk(item, visit, depth);
    return;
  }
  const node = tree as Record<string, unknown>;
  visit(node);
  for (const key in node) walk(node[key], visit, depth + 1);
}

/** For each byte of the text's UTF-8 form, the character it starts. */
function characterOffsets(text: string): Uint32Array {
  const offsets = new Uint32Array(Buffer.byteLength(text) + 1);
  let [bytes, characters] = [0, 0];
  for (const character of text) {
    offsets[bytes] = characters++;
    bytes += Buffer.byteLength(character);
  }
  return offsets;
}

/**
 * The grammar takes `FORMAT json` for SQL/JSON's clause even among `COPY`'s options, and fails.
 * There the word is swapped for one of the same length, so that no location moves, and put back.
 */
const JSON_STAND_IN = 'j$on';

/** The parser quotes the text, and clients show the line that a position points into. */
function syntaxError(message: string, position: number, text: string) {
  if (!mayHoldPassword(text)) return sqlError('syntaxError', message, { position });
  return sqlError('syntaxError', `${message.split(' at or near ')[0]} (at character ${position})`, {
    detail: 'The text is not shown, since it may hold a password.',
  });
}

/** Where the grammar gave up: how many characters it had taken, and how long those are as a string. */
class Rejection extends Error {
  constructor(
    message: string,
    readonly offset: number,
    readonly index: number,
  ) {
    super(message);
  }
}

function lengthOf(text: string, characters: number): number {
  let index = 0;
  for (let count = 0; count < characters; count++)
    index += (text.codePointAt(index) ?? 0) > 0xffff ? 2 : 1;
  return index;
}

async function parseText(text: string): Promise<ParseResult> {
  try {
    return text === '' ? {} : await parse(text);
  } catch (error) {
    if (!hasSqlDetails(error) || /^(memory exhausted|stack depth)/.test(error.message))
      throw tooDeep();
    const offset = error.sqlDetails?.cursorPosition ?? 0;
    const head = text.slice(0, lengthOf(text, offset));
    const tail = text.slice(head.length);
    const mended = tail.replace(
      /^(format\s+)json\b/i,
      (_, keyword: string) => keyword + JSON_STAND_IN,
    );
    if (mended === tail) throw new Rejection(error.message, offset, head.length);
    const tree = await parseText(head + mended);
    walk(tree, (node) => {
      const value = node.defname === 'format' ? match(node.arg as Node, 'String') : undefined;
      if (value?.sval === JSON_STAND_IN) value.sval = 'json';
    });
    return tree;
  }
}

/** For a part of a request that has `before` characters ahead of it. */
async function parsePart(text: string, before: number): Promise<Node[] | Rejection> {
  try {
    const { stmts = [] } = await parseText(text);
    const offsets = Buffer.byteLength(text) === text.length ? undefined : characterOffsets(text);
    walk(stmts, (node) => {
      if (typeof node.location !== 'number' || node.location < 0) return;
      const offset = offsets ? offsets[node.location] : node.location;
      node.location = offset === undefined ? -1 : before + offset;
    });
    return stmts.flatMap(({ stmt }) => stmt ?? []);
  } catch (error) {
    if (error instanceof Rejection) return error;
    throw error;
  }
}

/**
 * The statements up to an `OPTIMIZE`, and the last of them as it is once that has been read. The
 * grammar is shown an `EXECUTE` in its place, which also stands only alone or after `EXPLAIN`.
 */
async function parseUpToOptimize(head: string, before: number) {
  const statements = await parsePart(`${head} EXECUTE o`, before);
  if (statements instanceof Rejection) return undefined;
  const last = statements.pop();
  const explain = match(last, 'ExplainStmt');
  if (!match(explain?.query ?? last, 'ExecuteStmt')) return undefined;
  return (OptimizeStmt: OptimizeStmt): Node[] => {
    const query = { OptimizeStmt } as AnyNode as Node;
    return [...statements, explain ? { ExplainStmt: { ...explain, query } } : query];
  };
}

/** Trees that are the caller's own. The grammar stops at each `OPTIMIZE`, and goes on after it. */
export async function parseAfresh(whole: string): Promise<Node[]> {
  const parts: Node[][] = [];
  for (let [text, before] = [whole, 0]; ;) {
    const parsed = await parsePart(text, before);
    if (!(parsed instanceof Rejection)) return [...parts, parsed].flat();
    const [head, tail] = [text.slice(0, parsed.index), text.slice(parsed.index)];
    const complete = STARTS_OPTIMIZE.test(tail) && (await parseUpToOptimize(head, before));
    const start = before + parsed.offset;
    if (!complete) throw syntaxError(parsed.message, start + 1, whole);
    const locate = (index: number) => start + [...tail.slice(0, index)].length;
    const { statement, end } = await readOptimize(tail, {
      locate,
      fault: (message, index) => syntaxError(message, locate(index) + 1, whole),
      async select(clauses, index) {
        const query = await parsePart(clauses, locate(index));
        if (!(query instanceof Rejection)) return expect(query[0], 'SelectStmt');
        throw syntaxError(query.message, locate(index) + query.offset + 1, whole);
      },
    });
    parts.push(complete(statement));
    [text, before] = [tail.slice(end), locate(end)];
  }
}

export function refuseNul(text: string): void {
  if (text.includes('\0'))
    throw sqlError('invalidEncoding', 'SQL text cannot hold a NUL character');
}

/** A tree takes about thirty times the memory of its text. */
const recent = new LRUCache<string, readonly Node[]>({
  maxSize: 2 ** 20,
  maxEntrySize: 2 ** 14,
  sizeCalculation: (_, text) => text.length + 1,
});

/**
 * The statements of a request. Locations in them count characters, as positions in errors do. The
 * same text may give the same trees again, so they must not be changed.
 */
export async function parseStatements(text: string): Promise<readonly Node[]> {
  const known = recent.get(text);
  if (known) return known;
  refuseNul(text);
  const statements = await parseAfresh(text);
  recent.set(text, statements);
  return statements;
}

/** One statement that we stored ourselves. Its locations mean nothing to the user, and are dropped. */
export function parseStored(text: string): Node {
  const statement = required(parseSync(text).stmts?.[0]?.stmt);
  walk(statement, (node) => {
    if ('location' in node) node.location = -1;
  });
  return statement;
}

/** SQL that a user has put inside a string. Nothing, unless it is just one statement. */
export function parseSole(text: string): Node | undefined {
  try {
    return parseSync(text).stmts?.length === 1 ? parseStored(text) : undefined;
  } catch (error) {
    if (error instanceof SqlError) throw error;
    if (hasSqlDetails(error)) throw sqlError('syntaxError', error.message);
    return undefined;
  }
}

export function kindOf(node: Node): NodeKind {
  return Object.keys(node)[0] as NodeKind;
}

/** The node's contents, if it is of this kind. */
export function match<Kind extends NodeKind>(
  node: Node | undefined,
  kind: Kind,
): NodeOf<Kind> | undefined {
  return (node as Partial<Record<Kind, NodeOf<Kind>>> | undefined)?.[kind];
}

/** The contents of a node whose kind the grammar guarantees. */
export function expect<Kind extends NodeKind>(node: Node | undefined, kind: Kind): NodeOf<Kind> {
  return required(match(node, kind));
}

/** A part that the grammar guarantees, though the tree's types do not. */
export function required<T>(part: T | undefined): T {
  if (part === undefined) throw new Error('the parse tree lacks a required part');
  return part;
}

export function itemsOf(list: Node | undefined): Node[] {
  return expect(list, 'List').items ?? [];
}

export function namesOf(nodes: readonly Node[] = []): string[] {
  return nodes.map((node) => expect(node, 'String').sval ?? '');
}

/** The `position` of an error about this part of the tree. */
export function at(part: { readonly location?: number } | undefined): { position?: number } {
  const location = part?.location;
  return location === undefined || location < 0 ? {} : { position: location + 1 };
}

export function atNode(node: Node | undefined): { position?: number } {
  return at(node && Object.values(node)[0]);
}

/** Refuses each clause that is present. The keys name the features, as a user would. */
export function refuse(clauses: Readonly<Record<string, unknown>>, where?: { location?: number }) {
  for (const [feature, present] of Object.entries(clauses)) {
    if (present) throw unsupported(feature, at(where));
  }
}

/** The statements that the parser does not name as SQL does. */
const COMMANDS: Partial<Record<NodeKind, string>> = {
  AlterEnumStmt: 'ALTER TYPE',
  AlterFdwStmt: 'ALTER FOREIGN DATA WRAPPER',
  AlterForeignServerStmt: 'ALTER SERVER',
  AlterSeqStmt: 'ALTER SEQUENCE',
  CheckPointStmt: 'CHECKPOINT',
  CompositeTypeStmt: 'CREATE TYPE',
  ConstraintsSetStmt: 'SET CONSTRAINTS',
  CreatedbStmt: 'CREATE DATABASE',
  CreateEnumStmt: 'CREATE TYPE … AS ENUM',
  CreateEventTrigStmt: 'CREATE EVENT TRIGGER',
  CreateFdwStmt: 'CREATE FOREIGN DATA WRAPPER',
  CreateForeignServerStmt: 'CREATE SERVER',
  CreateRangeStmt: 'CREATE TYPE … AS RANGE',
  CreateSeqStmt: 'CREATE SEQUENCE',
  CreateStatsStmt: 'CREATE STATISTICS',
  CreateStmt: 'CREATE TABLE',
  CreateTrigStmt: 'CREATE TRIGGER',
  DefineStmt: 'CREATE AGGREGATE, COLLATION, OPERATOR or TYPE',
  DropdbStmt: 'DROP DATABASE',
  IndexStmt: 'CREATE INDEX',
  RefreshMatViewStmt: 'REFRESH MATERIALIZED VIEW',
  RuleStmt: 'CREATE RULE',
  ViewStmt: 'CREATE VIEW',
};

/** A parse node's kind in words: `AlterTableStmt` is `ALTER TABLE`. */
export function describeKind(node: Node): string {
  const words = kindOf(node).replace(/(Stmt|Expr)$/, '');
  return COMMANDS[kindOf(node)] ?? words.replace(/([a-z])([A-Z])/g, '$1 $2').toUpperCase();
}
