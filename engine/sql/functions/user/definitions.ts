/** Builds the definition of a user's function from its signature, on any thread. */
import { LRUCache } from 'lru-cache';
import { unsupported } from '../../../../catalog/errors.ts';
import { arrayOf } from '../../../../catalog/types.ts';
import { decodingBody } from '../../../protobuf/cast.ts';
import type { FunctionDefinition } from '../definition.ts';
import { type Description, descriptionOf } from './description.ts';
import { LANGUAGES } from './languages.ts';

const built = new LRUCache<string, FunctionDefinition>({ max: 1000 });

function build(signature: string, described: Description): FunctionDefinition {
  const { name, result } = described;
  const parameters = described.parameters.map(() => 'any' as const);
  const head = { signature, name, parameters, variadic: false };
  if (described.kind === 'decoder')
    return {
      kind: 'scalar',
      ...head,
      returns: result,
      ...decodingBody(described.layout, described.isSafe),
    };
  if (described.kind === 'aggregate')
    return {
      kind: 'aggregate',
      ...head,
      returns: result,
      sql: '',
      transitions: described.transitions,
    };
  const { returnsSet, column, strict, volatility } = described;
  const language = LANGUAGES[described.language];
  if (!language) throw unsupported(`language ${described.language}`);
  return {
    kind: 'scalar',
    ...head,
    returns: returnsSet ? arrayOf(result) : result,
    returnsSet,
    column,
    acceptsNull: !strict,
    // A stable function may give another answer to the next statement, so none of its is kept.
    volatile: volatility !== 'immutable',
    ...language.bodyOf(described),
  };
}

/** Nothing, unless the signature is one that describes itself. */
export function userDefinition(signature: string): FunctionDefinition | undefined {
  let definition = built.get(signature);
  const described = !definition && descriptionOf(signature);
  if (described) built.set(signature, (definition = build(signature, described)));
  return definition;
}
