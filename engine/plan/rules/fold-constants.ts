import { fold } from '../../sql/fold.ts';
import { isLiteral } from '../build.ts';
import { columnsOf, mapExpressions } from '../traverse.ts';
import type { Rule } from './rule.ts';

/**
 * Computes constant expressions, so that connectors see plain values to seek and prune by. A
 * filter that is then always true goes, and one that is never true takes its input with it.
 */
export const foldConstants: Rule = {
  name: 'fold-constants',
  apply(node, { environment }) {
    const folded = mapExpressions(node, (expr) => fold(expr, environment));
    if (folded.kind !== 'filter' || folded.condition.kind !== 'literal') return folded;
    if (isLiteral(folded.condition, true)) return folded.input;
    return { kind: 'values', columns: columnsOf(folded), rows: [] };
  },
};
