/** Binds the expressions that the catalog keeps: defaults, checks, and those of indexes. */
import type { Node } from 'libpg-query';
import type { StoredExpression } from '../../catalog/schema/objects.ts';
import type { Expr } from '../plan/nodes.ts';
import { substitute } from '../plan/traverse.ts';
import { rootScope, type Scope } from '../sql/bind/scope.ts';
import { expect, parseStored, required, walk } from '../sql/parse.ts';

const parsed = new WeakMap<StoredExpression, Node>();

function treeOf(stored: StoredExpression): Node {
  let tree = parsed.get(stored);
  if (!tree) {
    const [target] = required(expect(parseStored(`SELECT ${stored.sql}`), 'SelectStmt').targetList);
    tree = required(expect(target, 'ResTarget').val);
    // A relation's name in a string becomes its id, which `regclass` reads just as well.
    walk(tree, (node) => {
      const pin = stored.relations?.find(({ name }) => name === node.sval);
      if (pin) node.sval = String(pin.id);
    });
    parsed.set(stored, tree);
  }
  return tree;
}

/** `valueOf` gives each column of the row, by its id in the table. The result is not cast. */
export function bindStored(
  stored: StoredExpression,
  valueOf: (column: number) => Expr,
  { binder }: Scope,
): Expr {
  const values = new Map<number, Expr>();
  const columns = stored.columns.map(({ name, id }) => {
    const value = valueOf(id);
    const column = binder.ids.column(name, value.type);
    values.set(column.id, value);
    return column;
  });
  return substitute(binder.expr(treeOf(stored), { ...rootScope(binder), columns }), values);
}
