/** Parses a request in the dialect that each of its statements is in. */
import type { Node } from 'libpg-query';
import { LRUCache } from 'lru-cache';
import { sqlError } from '../../catalog/errors.ts';
import { lowerGoogleSql } from './googlesql/lower.ts';
import { countCharacters } from './googlesql/tokens.ts';
import { type Dialect, Lexer } from './lexer.ts';
import { parseStatements, refuseNul } from './parse.ts';

/** The setting, and what `RESET` would make it. */
export interface Dialects {
  readonly settings: { readonly dialect: Dialect };
  readonly defaults?: { readonly dialect: Dialect };
}

const MAX_SWITCHES = 100;
const LONGEST_SWITCH = 5;

const MAY_SWITCH = /dialect|reset\s+all/i;
const DECLARED = /^\s*\/\* dialect: (postgres|googlesql) \*\//;
const SETS = /^set (?:session |local )?["`]?dialect["`]? (?:=|to) ['"`]?(\w+)['"`]?$/;
const RESETS = /^reset ["`]?(dialect|all)["`]?$/;

/** Kept apart from PostgreSQL's trees, since plans are kept by their tree. */
const recent = new LRUCache<string, readonly Node[]>({
  maxSize: 2 ** 19,
  maxEntrySize: 2 ** 14,
  sizeCalculation: (_, text) => text.length + 1,
});

async function parseOne(text: string, dialect: Dialect): Promise<readonly Node[]> {
  if (dialect === 'postgres') return parseStatements(text);
  const known = recent.get(text);
  if (known) return known;
  refuseNul(text);
  const statements = await lowerGoogleSql(text);
  recent.set(text, statements);
  return statements;
}

/** Where the first statement that changes the dialect ends. */
function findSwitch(text: string, current: Dialect, initial: Dialect) {
  let words: string[] = [];
  for (const { kind, text: word, start } of new Lexer(current).tokens(text)) {
    if (word !== ';') {
      if (kind !== 'blank' && words.length <= LONGEST_SWITCH) words.push(word.toLowerCase());
      continue;
    }
    const statement = words.join(' ');
    const named = RESETS.test(statement) ? 'default' : SETS.exec(statement)?.[1];
    const dialect = named === 'default' ? initial : named;
    if (dialect !== current && (dialect === 'postgres' || dialect === 'googlesql')) {
      return { end: start + 1, dialect } as const;
    }
    words = [];
  }
  return undefined;
}

/** Whether all of the text is surely in PostgreSQL's dialect. */
export function isPlainPostgres(text: string, { settings }: Dialects): boolean {
  return settings.dialect === 'postgres' && !MAY_SWITCH.test(text);
}

/** A request is parsed before any of it runs, so a `SET dialect` in it is heeded here too. */
export async function parseInDialect(whole: string, given: Dialects): Promise<readonly Node[]> {
  const { settings, defaults = settings } = given;
  if (!MAY_SWITCH.test(whole)) return parseOne(whole, settings.dialect);
  let dialect = (DECLARED.exec(whole)?.[1] as Dialect | undefined) ?? settings.dialect;
  const parts: (readonly Node[])[] = [];
  for (let text = whole; parts.length <= MAX_SWITCHES;) {
    const change = findSwitch(text, dialect, defaults.dialect);
    const head = text.slice(0, change?.end);
    parts.push(await parseOne(head, dialect));
    if (!change) return parts.flat();
    // Blanks keep the positions of what follows.
    text = ' '.repeat(countCharacters(head)) + text.slice(change.end);
    dialect = change.dialect;
  }
  throw sqlError('statementTooComplex', `a request may change its dialect ${MAX_SWITCHES} times`);
}
