/** How names are spelled: inside strings such as a search path, in SQL, and by foreign sources. */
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

/**
 * The items that have the name. Failing those, one that could have been written without quotes means
 * the foreign ones that have it in any letter case.
 */
export function meantBy<Item extends { readonly name: string }>(
  name: string,
  items: readonly Item[],
  isForeign: (name: string) => boolean = () => true,
): Item[] {
  const exact = items.filter((item) => item.name === name);
  if (exact.length > 0 || /[A-Z]/.test(name)) return exact;
  const folded = name.toLowerCase();
  return items.filter((item) => isForeign(item.name) && item.name.toLowerCase() === folded);
}

/** The items that have the name, or failing those, the ones that have it in another letter case. */
export function inAnyCase<Item extends { readonly name: string }>(
  name: string,
  items: readonly Item[],
): Item[] {
  const exact = items.filter((item) => item.name === name);
  const folded = name.toLowerCase();
  return exact.length > 0 ? exact : items.filter((item) => item.name.toLowerCase() === folded);
}

/** Quotes a name that would otherwise be read differently, or as a keyword. */
export function quoteIdentifier(name: string): string {
  const isFree = ['NO_KEYWORD', 'UNRESERVED_KEYWORD'].includes(keywordKindOf(name));
  return isFree && /^[a-z_][a-z\d_]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}
