/** Asks Pitlane and PostgreSQL for rows in PostgreSQL's text form, so that the two compare. */

const NUMERIC_OID = 1700;
const AS_TEXT = { getTypeParser: () => (text) => text };

function readCsv(text) {
  const rows = [[]];
  for (const [, quoted, bare, end] of text.matchAll(/(?:"((?:[^"]|"")*)"|([^,\n]*))([,\n])/gy)) {
    rows.at(-1).push(quoted?.replaceAll('""', '"') ?? (bare || null));
    if (end === '\n') rows.push([]);
  }
  return rows.slice(1, -1);
}

/** `{ rows }` or `{ error }`. */
export async function askPitlane(server, sql, extra) {
  const response = await server.post(sql, extra, { headers: { accept: 'text/csv' } });
  return response.ok ? { rows: readCsv(await response.text()) } : response.json();
}

/** `{ rows, fields, command, rowCount }` of the last statement, or `{ error }`. */
export async function askPostgres(client, text, values) {
  try {
    return [await client.query({ text, values, rowMode: 'array', types: AS_TEXT })].flat().at(-1);
  } catch (error) {
    if (!error.severity) throw error;
    return { error };
  }
}

/**
 * Whether a cell of PostgreSQL's is ours. A numeric may differ in its trailing zeros, and a quotient
 * has 15 significant digits.
 */
export function sameCell(ours, theirs, field) {
  if (ours === theirs) return true;
  if (field.dataTypeID !== NUMERIC_OID || !ours || !theirs) return false;
  const trimmed = (text) => text.replace(/\.0*$|(\.\d*[1-9])0+$/, '$1');
  const digits = (text) => text.replace(/\D/g, '').replace(/^0+|0+$/g, '').length;
  if (digits(ours) > 15 || digits(theirs) <= 15) return trimmed(ours) === trimmed(theirs);
  return Math.abs(ours - theirs) <= 1e-14 * Math.abs(theirs);
}
