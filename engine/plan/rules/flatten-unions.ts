import type { Plan } from '../nodes.ts';
import type { Rule } from './rule.ts';

function sidesOf(node: Plan): readonly Plan[] {
  return node.kind === 'unionAll' ? node.inputs.flatMap(sidesOf) : [node];
}

/** Makes one `UNION ALL` of a chain of them, which would otherwise nest as deep as it is long. */
export const flattenUnions: Rule = {
  name: 'flatten-unions',
  apply(node) {
    if (node.kind !== 'unionAll') return node;
    const inputs = sidesOf(node);
    return inputs.length > node.inputs.length ? { ...node, inputs } : node;
  },
};
