/** Every function and operator that exists. The kernel's own are out of a user's reach. */
import { aggregates } from './aggregates.ts';
import { approximateAggregates } from './approximate.ts';
import { arithmetic } from './arithmetic.ts';
import { arrays } from './arrays.ts';
import { dateArithmetic } from './date-arithmetic.ts';
import { dates } from './dates.ts';
import type { FunctionDefinition } from './definition.ts';
import { catalogFunctions } from './catalog/index.ts';
import { listProcedures, type Procedure } from './catalog/procedures.ts';
import { googleSql } from './googlesql/index.ts';
import { sequences } from './sequences.ts';
import { json } from './json.ts';
import { math } from './math.ts';
import { parameters } from './parameters.ts';
import { routing } from './routing.ts';
import { strings } from './strings.ts';
import { syntax } from './syntax.ts';
import { userDefinition } from './user/definitions.ts';
import { writes } from './writes.ts';
import { windows } from './windows.ts';

const bySignature = new Map<string, FunctionDefinition>();
const byName = new Map<string, FunctionDefinition[]>();

const FAMILIES = [
  aggregates,
  approximateAggregates,
  arithmetic,
  arrays,
  dateArithmetic,
  dates,
  math,
  parameters,
  routing,
  strings,
  syntax,
  writes,
  windows,
  catalogFunctions(procedures),
  sequences,
  json,
  googleSql,
];

for (const definition of FAMILIES.flat()) {
  const { name, signature } = definition;
  if (bySignature.has(signature)) throw new Error(`${signature} is declared twice`);
  bySignature.set(signature, definition);
  byName.set(name, [...(byName.get(name) ?? []), definition]);
}

export function overloadsOf(name: string): readonly FunctionDefinition[] {
  return byName.get(name) ?? [];
}

export function allDefinitions(): FunctionDefinition[] {
  return [...bySignature.values()];
}

export function functionNames(): string[] {
  return [...byName.keys()].filter((name) => /^[a-z]/.test(name));
}

let listed: readonly Procedure[] | undefined;

/** The functions that users can call by name. */
export function procedures(): readonly Procedure[] {
  return (listed ??= listProcedures(bySignature.values()));
}

/** Whether an aggregate's results over disjoint rows can be combined. */
export function isMergeable(signature: string): boolean {
  const { merge, mergeSketches, transitions } = definitionOf('aggregate', signature);
  return (merge ?? mergeSketches ?? transitions?.combine) !== undefined;
}

export function isRegistered(signature: string): boolean {
  return bySignature.has(signature);
}

/** The definition that a plan names. */
export function definitionOf<Kind extends FunctionDefinition['kind']>(
  kind: Kind,
  signature: string,
): Extract<FunctionDefinition, { kind: Kind }> {
  const definition = bySignature.get(signature) ?? userDefinition(signature);
  if (definition?.kind !== kind) throw new Error(`there is no ${kind} function ${signature}`);
  return definition as Extract<FunctionDefinition, { kind: Kind }>;
}
