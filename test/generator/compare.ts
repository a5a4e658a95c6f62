/** Runs a generated query on Pitlane and on PostgreSQL, and says how the answers differ. */
import { askPostgres } from '../sql/answers.ts';
import { allowance, isApproximate, sameValue } from './allowances.ts';
import { show, shrink } from './phrases.ts';

function showRows(rows) {
  return (
    rows
      .slice(0, 12)
      .map((row) => JSON.stringify(row))
      .join(' ') || 'no rows'
  );
}

function rowDifference(ours, { rows, fields }, isOrdered) {
  const sameRow = (a, b) => a.every((cell, at) => sameValue(cell, b[at], fields[at].dataTypeID));
  if (isOrdered && ours.length === rows.length && ours.every((row, at) => sameRow(row, rows[at]))) {
    return undefined;
  }
  const exactPart = (row) =>
    JSON.stringify(row.filter((_, at) => !isApproximate(fields[at].dataTypeID)));
  const unmatched = new Map(rows.map((row) => [exactPart(row), []]));
  for (const row of rows) unmatched.get(exactPart(row)).push(row);
  const extra = ours.filter((row) => {
    const candidates = unmatched.get(exactPart(row)) ?? [];
    const at = candidates.findIndex((other) => sameRow(row, other));
    return at < 0 || !candidates.splice(at, 1);
  });
  const missing = [...unmatched.values()].flat();
  if (extra.length + missing.length > 0) {
    return {
      kind: 'rows',
      detail: `only ours: ${showRows(extra)}\nonly theirs: ${showRows(missing)}`,
    };
  }
  return isOrdered
    ? { kind: 'order', detail: `ours: ${showRows(ours)}\ntheirs: ${showRows(rows)}` }
    : undefined;
}

function difference(ours, theirs, { isOrdered }) {
  if (ours.error || theirs.error) {
    if (ours.error?.code === theirs.error?.code && !ours.error.code.startsWith('XX'))
      return undefined;
    const [a, b] = [ours, theirs].map(({ error }) => error ?? { code: 'success', message: '' });
    return { kind: `${a.code} for ${b.code}`, detail: `ours: ${a.message}\ntheirs: ${b.message}` };
  }
  const [a, b] = [ours, theirs].map(({ fields }) =>
    fields.map(({ name, dataTypeID }) => `${name} ${dataTypeID}`).join(', '),
  );
  if (a !== b) return { kind: 'columns', detail: `ours: ${a}\ntheirs: ${b}` };
  return rowDifference(ours.rows, theirs, isOrdered);
}

/**
 * `pitlanes` has a client for each execution mode. The `outcome` is for the tally. Where the answers
 * differ with no allowance there is also a `failure`, which has the shrunk query.
 */
export async function compare(generated, postgres, pitlanes) {
  async function judge(text, client, theirs) {
    const [ours, expected] = await Promise.all([
      askPostgres(client, text),
      theirs ?? askPostgres(postgres, text),
    ]);
    const found = difference(ours, expected, generated);
    return found && { ...found, allowed: allowance(ours, expected, generated) };
  }
  const text = show(generated.phrase);
  const theirs = await askPostgres(postgres, text);
  let outcome = theirs.error
    ? 'the same error'
    : theirs.rows.length > 0
      ? 'the same rows'
      : 'no rows';
  for (const [mode, client] of Object.entries(pitlanes)) {
    let found = await judge(text, client, theirs);
    if (found?.allowed) outcome = found.allowed;
    if (!found || found.allowed) continue;
    const shrunk = await shrink(generated.phrase, async (candidate) => {
      const again = await judge(candidate, client);
      return again?.kind === found.kind && !again.allowed && (found = again);
    });
    return { outcome: 'failed', failure: `${mode}, ${found.kind}\n${shrunk}\n${found.detail}` };
  }
  return { outcome };
}
