/** Pattern matching: `LIKE`, `SIMILAR TO` and regular expressions. */
import { SqlError, sqlError } from '../../../catalog/errors.ts';
import { arrayOf, BOOL, INT4, TEXT } from '../../../catalog/types.ts';
import { nth } from '../../plan/build.ts';
import { quoteString } from '../print/kernel-values.ts';
import { characterCount, sliceCharacters } from './characters.ts';
import {
  type FunctionDefinition,
  macro,
  type Operand,
  type Returns,
  scalar,
  type ScalarBody,
  setReturning,
  type Template,
} from './definition.ts';
import type { Span } from './regex/automaton.ts';
import { compileRegex, type Match, matchesOf } from './regex/match.ts';
import { canBeEmpty, isDeterministic, toRe2 } from './regex/re2.ts';
import type { Regex } from './regex/tree.ts';
import { likeEscape, similarToRegex } from './sql-patterns.ts';

const TEXTS = arrayOf(TEXT);

/** The kernel has no default escape, and optimizes only patterns without one. */
function like(operator: string) {
  return (args: readonly Operand[]): Template => {
    const { value } = nth(args, 1);
    const plain = typeof value === 'string' && !value.includes('\\');
    return plain ? `($1 ${operator} $2)` : `($1 ${operator} $2 ESCAPE '\\')`;
  };
}

/** An argument's text if it is constant, or `absent` if it was left out. */
function constant(operand: Operand | undefined, absent = ''): string | undefined {
  if (!operand) return absent;
  return typeof operand.value === 'string' ? operand.value : undefined;
}

/** Kernel SQL for a constant pattern that RE2 can run. `use` is given it as a literal. */
function inKernel(
  source: string | undefined,
  flags: string | undefined,
  use: (pattern: Template, regex: Regex) => Template | false,
): Template | undefined {
  if (source === undefined || flags === undefined) return undefined;
  try {
    const regex = compileRegex(source, flags);
    const re2 = toRe2(regex.root);
    const sql = re2 && use(quoteString(re2.source), regex);
    if (!sql) return undefined;
    return re2.asciiOnly ? `CASE WHEN strlen($1) > length($1) THEN $? ELSE ${sql} END` : sql;
  } catch (error) {
    // A bad pattern is an error only once a row meets it.
    if (error instanceof SqlError) return undefined;
    throw error;
  }
}

/** For uses that depend on where the matches lie, and not only on whether there is one. */
function findsSameMatches({ root }: Regex): boolean {
  return isDeterministic(root) && !canBeEmpty(root);
}

function withoutGlobal(name: string, source: string, flags = ''): Regex {
  if (!flags.includes('g')) return compileRegex(source, flags);
  throw sqlError('invalidParameterValue', `${name}() does not support the "global" option`);
}

function atLeast(least: number, name: string, value: number, most = Infinity): number {
  if (value >= least && value <= most) return value;
  throw sqlError('invalidParameterValue', `invalid value for parameter "${name}": ${value}`);
}

/** Where the character numbered `start` lies, or past the end if there is none. */
function offsetOf(text: string, start: number): number {
  if (atLeast(1, 'start', start) === 1) return 0;
  return start > characterCount(text) + 1 ? Infinity : sliceCharacters(text, 0, start - 1).length;
}

function nthMatch(matches: Iterable<Match>, n: number): Match | undefined {
  for (const match of matches) if (--n === 0) return match;
  return undefined;
}

function textOf(text: string, span: Span | undefined): string | null {
  return span ? text.slice(...span) : null;
}

/** The groups, or the whole match if the pattern has none. */
function groupsOf(text: string, match: Match): (string | null)[] {
  return (match.length > 1 ? match.slice(1) : match).map((span) => textOf(text, span));
}

function tests(negated: boolean, implied = ''): ScalarBody {
  return {
    sql: ([, source, flags]) =>
      inKernel(constant(source), constant(flags, implied), (pattern) =>
        negated ? `(NOT regexp_matches($1, ${pattern}))` : `regexp_matches($1, ${pattern})`,
      ),
    evaluate: ([text, source, flags = implied]: [string, string, string?]) =>
      matchesOf(withoutGlobal('regexp_like', source, flags), text).next().done === negated,
  };
}

/** Group `group` of the nth match. A pattern without groups counts as its own first. */
function locate(regex: Regex, text: string, start: number, n: number, group: number) {
  const matches = matchesOf(regex, text, offsetOf(text, start), atLeast(0, 'subexpr', group) > 0);
  const match = nthMatch(matches, atLeast(1, 'n', n));
  return match?.[group === 1 && regex.groupCount === 0 ? 0 : group];
}

/** Replaces the nth match, or all of them if `n` is 0. */
function replace(regex: Regex, text: string, replacement: string, start: number, n: number) {
  let result = '';
  let copied = 0;
  let count = 0;
  for (const match of matchesOf(regex, text, offsetOf(text, start), /\\\d/.test(replacement))) {
    if (++count < n) continue;
    const filled = replacement.replace(/\\([1-9&\\])/g, (_, mark: string) =>
      mark === '\\' ? mark : (textOf(text, match[mark === '&' ? 0 : Number(mark)]) ?? ''),
    );
    result += text.slice(copied, match[0][0]) + filled;
    copied = match[0][1];
    if (count === n) break;
  }
  return result + text.slice(copied);
}

function replaceInKernel([, source, replacement, flags]: readonly Operand[]) {
  const [letters, written] = [constant(flags), constant(replacement)];
  return inKernel(constant(source), letters?.replaceAll('g', ''), (pattern, regex) => {
    if (written === undefined || !findsSameMatches(regex)) return false;
    // RE2 reads only the references to groups that exist as PostgreSQL does.
    const marks = Array.from(written.matchAll(/\\(.?)/gs), ([, mark]) => Number(mark));
    if (!marks.every((group) => group >= 1 && group <= regex.groupCount)) return false;
    return `regexp_replace($1, ${pattern}, $3${letters?.includes('g') ? ", 'g'" : ''})`;
  });
}

function splits(name: string): ScalarBody {
  return {
    evaluate([text, source, flags]: [string, string, string?]) {
      const pieces = [];
      let copied = 0;
      for (const [[start, end]] of matchesOf(withoutGlobal(name, source, flags), text)) {
        // An empty match at either end, or just after another match, splits nothing.
        if (start === text.length || end === copied) continue;
        pieces.push(text.slice(copied, start));
        copied = end;
      }
      return [...pieces, text.slice(copied)];
    },
  };
}

/** Extracts a group in the kernel, which gives '' both for an empty group and for no match. */
function extracts(source: Operand | undefined, wanted: (regex: Regex) => number) {
  return inKernel(constant(source), '', (pattern, regex) => {
    const found = `nullif(regexp_extract($1, ${pattern}, ${wanted(regex)}), '')`;
    const empty = `CASE WHEN regexp_matches($1, ${pattern}) THEN $? END`;
    return isDeterministic(regex.root) && `coalesce(${found}, ${empty})`;
  });
}

/** One overload for each number of trailing parameters, which `optional` lists. */
function overloads(
  head: string,
  optional: string,
  returns: Returns,
  body: ScalarBody,
  declare: (signature: string, returns: Returns, body: ScalarBody) => FunctionDefinition = scalar,
): FunctionDefinition[] {
  const extra = optional.split(', ');
  return Array.from({ length: extra.length + 1 }, (_, count) =>
    declare(`${[head.slice(0, -1), ...extra.slice(0, count)].join(', ')})`, returns, body),
  );
}

type Search<Rest extends unknown[]> = [text: string, source: string, ...Partial<Rest>];
type ReplaceFrom = [string, string, string, number, number?, string?];

const replaceFrom: ScalarBody = {
  evaluate([text, source, by, start, n = 1, flags = '']: ReplaceFrom) {
    const regex = compileRegex(source, flags.replaceAll('g', ''));
    return replace(regex, text, by, start, atLeast(0, 'n', n));
  },
};

export const patterns: readonly FunctionDefinition[] = [
  scalar('~~(text, text)', BOOL, { sql: like('LIKE') }),
  scalar('!~~(text, text)', BOOL, { sql: like('NOT LIKE') }),
  scalar('~~*(text, text)', BOOL, { sql: like('ILIKE') }),
  scalar('!~~*(text, text)', BOOL, { sql: like('NOT ILIKE') }),
  scalar('like_escape(text, text)', TEXT, {
    evaluate: ([pattern, escape]: [string, string]) => likeEscape(pattern, escape),
  }),
  ...overloads('similar_to_escape(text)', 'text', TEXT, {
    evaluate: ([pattern, escape = '\\']: [string, string?]) => similarToRegex(pattern, escape),
  }),
  scalar('~(text, text)', BOOL, tests(false)),
  scalar('!~(text, text)', BOOL, tests(true)),
  scalar('~*(text, text)', BOOL, tests(false, 'i')),
  scalar('!~*(text, text)', BOOL, tests(true, 'i')),
  ...overloads('regexp_like(text, text)', 'text', BOOL, tests(false)),
  scalar('substring(text, text)', TEXT, {
    sql: ([, source]) => extracts(source, ({ groupCount }) => Math.min(groupCount, 1)),
    evaluate: ([text, source]: [string, string]) =>
      textOf(text, locate(compileRegex(source, ''), text, 1, 1, 1)),
  }),
  macro('substring(text, text, text)', (expansion, text, pattern, escape) =>
    expansion.call('substring', text, expansion.call('similar_to_escape', pattern, escape)),
  ),
  ...overloads('regexp_count(text, text)', 'int4, text', INT4, {
    evaluate([text, source, start = 1, flags]: Search<[number, string]>) {
      const regex = withoutGlobal('regexp_count', source, flags);
      return [...matchesOf(regex, text, offsetOf(text, start))].length;
    },
  }),
  ...overloads('regexp_instr(text, text)', 'int4, int4, int4, text, int4', INT4, {
    evaluate(args: Search<[number, number, number, string, number]>) {
      const [text, source, start = 1, n = 1, side = 0, flags, group = 0] = args;
      atLeast(0, 'endoption', side, 1);
      const span = locate(withoutGlobal('regexp_instr', source, flags), text, start, n, group);
      return span ? characterCount(text.slice(0, span[side])) + 1 : 0;
    },
  }),
  ...overloads('regexp_substr(text, text)', 'int4, int4, text, int4', TEXT, {
    sql: ([, source, start]) => (start ? undefined : extracts(source, () => 0)),
    evaluate(args: Search<[number, number, string, number]>) {
      const [text, source, start = 1, n = 1, flags, group = 0] = args;
      const regex = withoutGlobal('regexp_substr', source, flags);
      return textOf(text, locate(regex, text, start, n, group));
    },
  }),
  ...overloads('regexp_match(text, text)', 'text', TEXTS, {
    evaluate([text, source, flags]: Search<[string]>) {
      const [match] = matchesOf(withoutGlobal('regexp_match', source, flags), text, 0, true);
      return match ? groupsOf(text, match) : null;
    },
  }),
  ...overloads(
    'regexp_matches(text, text)',
    'text',
    TEXTS,
    {
      evaluate([text, source, flags = '']: Search<[string]>) {
        const rows = [];
        const regex = compileRegex(source, flags.replaceAll('g', ''));
        for (const match of matchesOf(regex, text, 0, true)) {
          rows.push(groupsOf(text, match));
          if (!flags.includes('g')) break;
        }
        return rows;
      },
    },
    setReturning,
  ),
  ...overloads('regexp_replace(text, text, text)', 'text', TEXT, {
    sql: replaceInKernel,
    evaluate([text, source, replacement, flags = '']: [string, string, string, string?]) {
      const regex = compileRegex(source, flags.replaceAll('g', ''));
      return replace(regex, text, replacement, 1, flags.includes('g') ? 0 : 1);
    },
  }),
  ...overloads('regexp_replace(text, text, text, int4)', 'int4, text', TEXT, replaceFrom),
  ...overloads('regexp_split_to_array(text, text)', 'text', TEXTS, splits('regexp_split_to_array')),
  ...overloads(
    'regexp_split_to_table(text, text)',
    'text',
    TEXT,
    splits('regexp_split_to_table'),
    setReturning,
  ),
];
