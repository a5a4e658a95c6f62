/** Binds the expressions that the catalog keeps: defaults, checks, and those of indexes. */
import type { A_Const, Node, TypeCast, TypeName } from 'libpg-query';
import type { Pin, StoredExpression } from '../../../catalog/schema/objects.ts';
import { INT8, REGCLASS } from '../../../catalog/types.ts';
import { literal, nth } from '../../plan/build.ts';
import type { Expr } from '../../plan/nodes.ts';
import { substitute } from '../../plan/traverse.ts';
import { sightOfStored } from './routines/sight.ts';
import { rootScope, type Scope } from './scope.ts';
import { isBuiltInType } from './type-names.ts';
import { quoteIdentifier, splitIdentifiers } from '../identifiers.ts';
import { expect, match, namesOf, parseStored, required, walk } from '../parse.ts';

export function parseExpression(sql: string): Node {
  const [target] = required(expect(parseStored(`SELECT ${sql}`), 'SelectStmt').targetList);
  return required(expect(target, 'ResTarget').val);
}

/** Each `'name'::regclass` of a tree, which is how stored SQL names a relation in a string. */
export function relationStrings(tree: unknown): A_Const[] {
  const strings: A_Const[] = [];
  walk(tree, (node) => {
    const { arg, typeName } = (node.TypeCast ?? {}) as TypeCast;
    const constant = match(arg, 'A_Const');
    if (!constant?.sval || typeName?.arrayBounds) return;
    if (namesOf(typeName?.names).at(-1) === 'regclass') strings.push(constant);
  });
  return strings;
}

/** The type of each cast in a tree. */
export function castTypes(tree: unknown): TypeName[] {
  const types: TypeName[] = [];
  walk(tree, (node) => {
    const { typeName } = (node.TypeCast ?? {}) as TypeCast;
    if (typeName) types.push(typeName);
  });
  return types;
}

/** A type's name as a pin has it. */
export function spellingOf({ names }: TypeName): string {
  return namesOf(names).map(quoteIdentifier).join('.');
}

export function spellType(written: TypeName, name: string): void {
  written.names = splitIdentifiers(name, '.').map((sval) => ({ String: { sval } }));
}

/** Changes the tree, so that its casts and strings mean what they meant when it was stored. */
export function applyPins<Tree>(tree: Tree, relations: readonly Pin[] = []): Tree {
  for (const constant of relationStrings(tree)) {
    const pin = relations.find(({ name }) => name === constant.sval?.sval);
    if (!pin) continue;
    delete constant.sval;
    constant.ival = { ival: pin.id };
  }
  for (const written of castTypes(tree)) {
    const pin = relations.find(({ name }) => name === spellingOf(written));
    if (pin && !isBuiltInType(written)) written.typeOid = pin.id;
  }
  return tree;
}

const parsed = new WeakMap<StoredExpression, Node>();

function treeOf(stored: StoredExpression): Node {
  let tree = parsed.get(stored);
  if (!tree) parsed.set(stored, (tree = applyPins(parseExpression(stored.sql), stored.relations)));
  return tree;
}

/** `valueOf` gives each column of the row, by its id in the table. The result is not cast. */
export function bindStored(
  stored: StoredExpression,
  valueOf: (column: number) => Expr,
  outer: Scope,
  sight = sightOfStored(stored, outer.binder),
): Expr {
  const binder = { ...outer.binder, sight };
  if (stored.drawsIdentity) {
    const sequence = literal(REGCLASS, nth(stored.relations ?? [], 0).id);
    return { kind: 'call', signature: ':next_identity(regclass)', type: INT8, args: [sequence] };
  }
  const values = new Map<number, Expr>();
  const columns = stored.columns.map(({ name, id }) => {
    const value = valueOf(id);
    const column = binder.ids.column(name, value.type);
    values.set(column.id, value);
    return column;
  });
  return substitute(binder.expr(treeOf(stored), { ...rootScope(binder), columns }), values);
}
