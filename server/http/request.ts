/** Reads the body and query string of `POST /v1/query`. */
import { isLosslessNumber, parse as parseJson, stringify } from 'lossless-json';
import { sqlError } from '../../catalog/errors.ts';
import { BOOL, UNKNOWN } from '../../catalog/types.ts';
import { literal } from '../../engine/plan/build.ts';
import type { Expr } from '../../engine/plan/nodes.ts';
import { changeSetting, DEFAULT_SETTINGS, type Settings } from '../../engine/settings.ts';
import { numberLiteral } from '../../engine/sql/bind/literals.ts';

export interface QueryBody {
  readonly sql: string;
  readonly parameters: readonly Expr[];
  readonly settings: Settings;
}

function malformed(message: string) {
  return sqlError('protocolViolation', message, {
    hint: 'Send {"sql": "…", "params": […], "settings": {…}}, or the SQL alone as text/plain.',
  });
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return (
    typeof value === 'object' && value !== null && !Array.isArray(value) && !isLosslessNumber(value)
  );
}

function textOf(value: unknown): string {
  const text = typeof value === 'string' ? value : (stringify(value) ?? '');
  if (text.isWellFormed() && !text.includes('\0')) return text;
  throw sqlError('invalidEncoding', 'text cannot hold a NUL character or an unpaired surrogate');
}

/** A parameter is typed as the same value written in the SQL would be. */
function parameterOf(value: unknown): Expr {
  if (value === null) return literal(UNKNOWN, null);
  if (typeof value === 'boolean') return literal(BOOL, value);
  if (isLosslessNumber(value)) return numberLiteral(value.toString());
  if (!Array.isArray(value)) return literal(UNKNOWN, textOf(value));
  const element = (item: unknown) =>
    item === null ? 'NULL' : `"${textOf(item).replace(/["\\]/g, '\\$&')}"`;
  return literal(UNKNOWN, `{${value.map(element).join(',')}}`);
}

export function withSettings(base: Settings, given: Record<string, unknown>): Settings {
  return Object.entries(given).reduce(
    (settings, [name, value]) =>
      changeSetting(settings, name, value === null ? undefined : textOf(value)),
    base,
  );
}

function decode(body: Buffer): string {
  try {
    return new TextDecoder('utf-8', { fatal: true }).decode(body);
  } catch {
    throw sqlError('invalidEncoding', 'the request body is not valid UTF-8');
  }
}

/** No SQL starts with a brace, so JSON is recognized even when a client labels it as a form. */
export function readQueryBody(
  body: Buffer,
  contentType: string,
  queryString: Record<string, unknown>,
): QueryBody {
  const text = decode(body);
  const base = withSettings(DEFAULT_SETTINGS, queryString);
  if (!/^application\/json\b/i.test(contentType) && !/^\s*\{/.test(text)) {
    return { sql: text, parameters: [], settings: base };
  }
  let json: unknown;
  try {
    json = parseJson(text);
  } catch (error) {
    throw malformed(`the request body is not valid JSON: ${(error as Error).message}`);
  }
  if (!isRecord(json)) throw malformed('the request body must be a JSON object');
  const { sql, params, settings, ...rest } = json;
  const [stray] = Object.keys(rest);
  if (stray !== undefined) throw malformed(`the request body has an unknown member "${stray}"`);
  if (typeof sql !== 'string') throw malformed('"sql" must be a string');
  const [values, changes] = [params ?? [], settings ?? {}];
  if (!Array.isArray(values)) throw malformed('"params" must be an array');
  if (!isRecord(changes)) throw malformed('"settings" must be an object');
  return {
    sql: textOf(sql),
    parameters: values.map(parameterOf),
    settings: withSettings(base, changes),
  };
}
