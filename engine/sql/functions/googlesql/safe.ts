/** The `SAFE.` prefix: NULL where the function itself would fail, but not where its arguments do. */
import { FLOAT8, JSONB } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import { literal } from '../../../plan/build.ts';
import type { CallSite, Expansion, FunctionDefinition } from '../definition.ts';
import { nullOnFault } from './casts.ts';
import { macro, scalar } from './declare.ts';
import { googleName } from './naming.ts';

/** Those that JavaScript computes, so that a fault can be caught for one row. */
const CAUGHT = new Set(
  ['parse_clock', 'parse_instant', 'nonnegative', 'convert', 'from_hex', 'from_base64'].map(
    googleName,
  ),
);

/** The macros that can fail only in those. */
const BUILT_ON_CAUGHT =
  /\.((parse_(date|time|datetime|timestamp)|substr|substring|left|right)\(.*|(date|time|datetime|timestamp)\(any\))$/;

function prefixed(name: string): string {
  return name.replace(googleName(''), googleName('safe.'));
}

function safeVersion(definition: FunctionDefinition): FunctionDefinition[] {
  const names = { name: prefixed(definition.name), signature: prefixed(definition.signature) };
  if (definition.kind === 'scalar' && definition.evaluate && CAUGHT.has(definition.name)) {
    const { evaluate } = definition;
    const caught = (args: Value[], site: CallSite) =>
      nullOnFault(() => evaluate(args as never, site));
    return [{ ...definition, ...names, sql: undefined, evaluate: caught }];
  }
  if (definition.kind !== 'macro' || !BUILT_ON_CAUGHT.test(definition.signature)) return [];
  const catching = (x: Expansion): Expansion => ({
    ...x,
    call: (name, ...args) => x.call(CAUGHT.has(name) ? prefixed(name) : name, ...args),
  });
  return [
    { ...definition, ...names, expand: (x, ...args) => definition.expand(catching(x), ...args) },
  ];
}

export function safeVersions(definitions: readonly FunctionDefinition[]): FunctionDefinition[] {
  return [
    ...definitions.flatMap(safeVersion),
    macro('safe.parse_json(text)', (x, text) =>
      x.call(googleName('convert_safely'), text, literal(JSONB, null)),
    ),
    ...Object.entries({ ln: 'ln', log: 'ln', log10: 'log10' }).map(([name, ours]) =>
      scalar(`safe.${name}(float8)`, FLOAT8, `CASE WHEN $1 > 0 THEN ${ours}($1) END`),
    ),
    scalar('safe.sqrt(float8)', FLOAT8, 'CASE WHEN $1 >= 0 THEN sqrt($1) END'),
  ];
}
