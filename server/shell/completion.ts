/** What Tab offers: commands, files, keywords, and the database's servers, tables and columns. */
import { readdirSync } from 'node:fs';
import { kwlist } from '@pgsql/quotes';
import { FILES } from '../../catalog/schema/objects.ts';
import { meantBy, quoteIdentifier, splitIdentifiers } from '../../engine/sql/identifiers.ts';
import { type Token, tokensOf } from '../../engine/sql/lexer.ts';
import { COMMANDS } from './commands.ts';
import type { Connection } from './connection.ts';
import { pathOf } from './input.ts';

export interface Completions {
  /** The text before the cursor that a choice replaces. */
  readonly typed: string;
  readonly choices: readonly string[];
}

export interface KnownRelation {
  readonly schema: string;
  readonly name: string;
  /** Its name alone finds it. */
  readonly isVisible: boolean;
  readonly columns: string[];
}

const STATEMENTS = `ALTER BEGIN CALL CLOSE COMMENT COMMIT COPY CREATE DEALLOCATE DECLARE DELETE DROP
  EXECUTE EXPLAIN FETCH GRANT IMPORT INSERT OPTIMIZE PREPARE RELEASE RESET REVOKE ROLLBACK SAVEPOINT
  SELECT SET SHOW TABLE TRUNCATE UPDATE VALUES WITH`.split(/\s+/);

/** The reserved words, and the common ones of the rest. All of those would bury the columns. */
const KEYWORDS = [
  ...STATEMENTS,
  ...[...kwlist.RESERVED_KEYWORD, ...kwlist.TYPE_FUNC_NAME_KEYWORD].map((word) =>
    word.toUpperCase(),
  ),
  ...`ADD BETWEEN BUDGET BY CASCADE CONFLICT EXISTS FILTER INDEX INTERVAL KEY NOTHING NULLS OPTIONS OVER
    PARTITION PASSWORD RECURSIVE RENAME ROLE ROLLUP SCHEMA SEQUENCE SERVER TEMPORARY VIEW WRAPPER`.split(
    /\s+/,
  ),
];

const BEFORE_RELATION = /^(from|join|into|update|table|truncate|copy|references|view)$/i;
const NAME_AT_END = /(?:(?:"[^"]*"|[\w$\P{ASCII}]+)\.)*(?:"[^"]*|[\w$\P{ASCII}]*)$/u;
const LONGEST_NAME = 200;

export async function loadRelations(connection: Connection, signal: AbortSignal) {
  const sql = `
    SELECT n.nspname, c.relname, pg_catalog.pg_table_is_visible(c.oid), a.attname
    FROM pg_catalog.pg_class c
    JOIN pg_catalog.pg_namespace n ON n.oid = c.relnamespace
    JOIN pg_catalog.pg_attribute a ON a.attrelid = c.oid
    WHERE c.relkind IN ('r', 'p', 'f', 'v', 'm') AND a.attnum > 0 AND NOT a.attisdropped`;
  const relations = new Map<string, KnownRelation>();
  for (const [schema, name, visible, column] of await connection.rows(sql, signal)) {
    if (!schema || !name || !column) continue;
    const key = JSON.stringify([schema, name]);
    const relation = relations.get(key) ?? {
      schema,
      name,
      isVisible: visible === 't',
      columns: [],
    };
    relation.columns.push(column);
    relations.set(key, relation);
  }
  return [...relations.values()];
}

export async function loadServers(connection: Connection, signal: AbortSignal): Promise<string[]> {
  const rows = await connection.rows('SELECT srvname FROM pg_catalog.pg_foreign_server', signal);
  return rows.flatMap(([name]) => name ?? []);
}

function nameOf(token: Token | undefined): string | undefined {
  return token && token.kind !== 'symbol' ? splitIdentifiers(token.text, '.')[0] : undefined;
}

/** The columns of the relations that the statement names, or of the one that it calls `alias`. */
function columnsIn(tokens: readonly Token[], known: readonly KnownRelation[], alias?: string) {
  return tokens.flatMap((token, at) => {
    const name = nameOf(token);
    const schema = tokens[at - 1]?.text === '.' ? nameOf(tokens[at - 2]) : undefined;
    const following = nameOf(tokens[at + (nameOf(tokens[at + 1]) === 'as' ? 2 : 1)]);
    if (name === undefined || (alias !== undefined && alias !== name && alias !== following))
      return [];
    const near = known.filter((each) =>
      schema === undefined ? each.isVisible : each.schema === schema,
    );
    return meantBy(name, near)[0]?.columns.map(quoteIdentifier) ?? [];
  });
}

function completeFile(typed: string): Completions {
  const folder = typed.slice(0, typed.lastIndexOf('/') + 1);
  try {
    const entries = readdirSync(pathOf(folder) || '.', { withFileTypes: true });
    const paths = entries.map((entry) => folder + entry.name + (entry.isDirectory() ? '/' : ''));
    return { typed, choices: paths.filter((path) => path.startsWith(typed)) };
  } catch {
    return { typed, choices: [] };
  }
}

function matching(typed: string, candidates: readonly string[]): Completions {
  const plain = (text: string) => text.replaceAll('"', '').toLowerCase();
  const choices = [...new Set(candidates)].filter((each) => plain(each).startsWith(plain(typed)));
  return { typed, choices: choices.sort() };
}

/** Keywords come in the case that is being typed. The names are asked for only if needed. */
export async function complete(
  before: string,
  after: string,
  relations: () => Promise<readonly KnownRelation[]>,
  servers: () => Promise<readonly string[]>,
): Promise<Completions> {
  const line = before.slice(before.lastIndexOf('\n') + 1).trimStart();
  if (/^\\\S*$/.test(line))
    return matching(
      line,
      [...COMMANDS.keys()].map((name) => `\\${name}`),
    );
  const path = /^\\(?:i|copy\s.*\s(?:from|to))\s+'?([^\s']*)$/i.exec(line)?.[1];
  if (path !== undefined) return completeFile(path);

  const written = NAME_AT_END.exec(line.slice(-LONGEST_NAME))?.[0] ?? '';
  const [, prefix = '', typed = ''] = /^((?:(?:"[^"]*"|[^."]+)\.)*)(.*)$/s.exec(written) ?? [];
  const qualifier = splitIdentifiers(prefix, '.').at(-1);
  const earlier = tokensOf(before.slice(0, before.length - written.length));
  const statement = earlier.slice(earlier.findLastIndex(({ text }) => text === ';') + 1);
  const cased = (words: string[]) =>
    words.map((word) => (/[a-z]/.test(typed) ? word.toLowerCase() : word));
  if (statement.length === 0) return matching(typed, cased(STATEMENTS));

  if (/^server$/i.test(statement.at(-1)?.text ?? ''))
    return matching(typed, (await servers()).map(quoteIdentifier));

  const known = await relations();
  const inSchema = known
    .filter(({ schema }) => schema === qualifier)
    .map(({ name }) => quoteIdentifier(name));
  if (BEFORE_RELATION.test(statement.at(-1)?.text ?? '') || /^\\d\w*\s/.test(line)) {
    if (qualifier !== undefined) return matching(typed, inSchema);
    const offered = known.filter(
      ({ schema }) => schema !== 'pg_catalog' || typed.startsWith('pg_'),
    );
    const names = offered
      .filter(({ isVisible }) => isVisible)
      .map(({ name }) => quoteIdentifier(name));
    const own = matching(typed, names);
    if (own.choices.length > 0) return own;
    const sources = (await servers()).filter((name) => name !== FILES);
    const qualifiers = [...offered.map(({ schema }) => schema), ...sources];
    return matching(
      typed,
      qualifiers.map((name) => `${quoteIdentifier(name)}.`),
    );
  }
  const columns = columnsIn([...statement, ...tokensOf(after)], known, qualifier);
  if (qualifier !== undefined) return matching(typed, [...columns, ...inSchema]);
  return matching(typed, typed === '' ? columns : [...columns, ...cased(KEYWORDS)]);
}
