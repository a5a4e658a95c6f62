/** Names inside strings, such as a search path or the argument of `CALL compact`. */
import { keywordKindOf } from '@pgsql/quotes';

/** Reads names as SQL does: lower-cased, unless they are in double quotes. */
export function splitIdentifiers(text: string, separator: '.' | ','): string[] {
  const names = text.match(new RegExp(`"(?:[^"]|"")*"|[^\\s${separator}]+`, 'g')) ?? [];
  return names.map((name) =>
    name.startsWith('"')
      ? name.slice(1, -1).replaceAll('""', '"')
      : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
}

/** Quotes a name that would otherwise be read differently, or as a keyword. */
export function quoteIdentifier(name: string): string {
  const isFree = ['NO_KEYWORD', 'UNRESERVED_KEYWORD'].includes(keywordKindOf(name));
  return isFree && /^[a-z_][a-z\d_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}
