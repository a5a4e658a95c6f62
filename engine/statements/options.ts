/** Reads the `(name value, …)` lists of `COPY`, `EXPLAIN` and `WITH`. */
import type { Node } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import type { CopyOptions } from '../file-access.ts';
import { at, expect, match, namesOf, required } from '../sql/parse.ts';

function valueOf(node: Node | undefined): string | boolean | string[] {
  if (!node) return true;
  if ('Boolean' in node) return node.Boolean.boolval ?? false;
  if ('Integer' in node) return String(node.Integer.ival ?? 0);
  if ('Float' in node) return required(node.Float.fval);
  if ('List' in node) return namesOf(node.List.items);
  if ('TypeName' in node) return namesOf(node.TypeName.names).join('.');
  return match(node, 'A_Star') ? '*' : (expect(node, 'String').sval ?? '');
}

export function readOptions(nodes: readonly Node[] = []): CopyOptions {
  const options = new Map<string, string | boolean | string[]>();
  for (const node of nodes) {
    const option = expect(node, 'DefElem');
    const name = required(option.defname);
    if (options.has(name))
      throw sqlError('syntaxError', 'conflicting or redundant options', at(option));
    options.set(name, valueOf(option.arg));
  }
  return options;
}
