/** Names inside strings, such as a search path or the argument of `CALL compact`. */

/** Reads names as SQL does: lower-cased, unless they are in double quotes. */
export function splitIdentifiers(text: string, separator: '.' | ','): string[] {
  const names = text.match(new RegExp(`"(?:[^"]|"")*"|[^\\s${separator}]+`, 'g')) ?? [];
  return names.map((name) =>
    name.startsWith('"')
      ? name.slice(1, -1).replaceAll('""', '"')
      : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
  );
}

export function quoteIdentifier(name: string): string {
  return /^[a-z_][a-z\d_$]*$/.test(name) ? name : `"${name.replaceAll('"', '""')}"`;
}
