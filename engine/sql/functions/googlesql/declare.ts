/** Declares GoogleSQL's functions under their names in the registry. */
import { INT8, TEXT } from '../../../../catalog/types.ts';
import { literal } from '../../../plan/build.ts';
import type { Expr } from '../../../plan/nodes.ts';
import * as definition from '../definition.ts';
import { googleName } from './naming.ts';

export const scalar: typeof definition.scalar = (signature, returns, body) =>
  definition.scalar(googleName(signature), returns, body);

export const macro: typeof definition.macro = (signature, expand) =>
  definition.macro(googleName(signature), expand);

export const aggregateMacro: typeof definition.aggregateMacro = (signature, expand) =>
  definition.aggregateMacro(googleName(signature), expand);

/** PostgreSQL's function, where that agrees for arguments of these types. */
export function alias(signature: string, name: string): definition.Macro {
  return macro(signature, (expansion, ...args) => expansion.call(name, ...args));
}

export function textOf(value: string): Expr {
  return literal(TEXT, value);
}

export function int8Of(value: number | bigint): Expr {
  return literal(INT8, BigInt(value));
}

/** An `INT64` that must not be negative, as the `integer` that PostgreSQL's functions take. */
export function countOf(expansion: definition.Expansion, value: Expr): Expr {
  return expansion.call(googleName('nonnegative'), value);
}
