import type { FilterSupport } from '../../connector.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { conjuncts, filter, nth } from '../build.ts';
import type { ColumnId, Expr, ScanNode } from '../nodes.ts';
import { hasSubquery, referencesOf, substitute } from '../traverse.ts';
import type { Rule } from './rule.ts';

/** Each of the scan's columns, as a connector knows it. */
export function asFields({ columns }: ScanNode): Map<ColumnId, Expr> {
  return new Map(columns.map(({ id, field, type }) => [id, { kind: 'column', id: field, type }]));
}

/** Offers a scan's filters to its connector, and keeps those that it does not apply exactly. */
export const pushIntoConnectors: Rule = {
  name: 'push-into-connectors',
  apply(node, { connectors, environment: { settings } }) {
    if (!settings.pushdown || node.kind !== 'filter' || node.input.kind !== 'scan') return node;
    const scan = node.input;
    const connector = connectors.get(scan.table.connector);
    if (!connector?.filterSupport || scan.filters.length > 0) return node;
    const fields = asFields(scan);
    const conditions = conjuncts(node.condition);
    const offered = conditions.filter(
      (condition) =>
        !isVolatile(condition) &&
        !hasSubquery(condition) &&
        [...referencesOf(condition)].every((id) => fields.has(id)),
    );
    const restated = offered.map((condition) => substitute(condition, fields));
    const answers = connector.filterSupport(scan.table, restated);
    const answered = (...kinds: FilterSupport[]) =>
      restated.filter((_, index) => kinds.includes(nth(answers, index)));
    const advice = answered('advisory');
    const filters = [...answered('exact', 'inexact'), ...advice];
    if (filters.length === 0) return node;
    const exact = new Set(offered.filter((_, index) => answers[index] === 'exact'));
    return filter(
      { ...scan, filters, advisory: advice.length },
      conditions.filter((condition) => !exact.has(condition)),
    );
  },
};
