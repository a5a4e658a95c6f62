/** Finds the places in a query that a view could answer, and those that name one. */
import { sqlError } from '../../catalog/errors.ts';
import { type Block, blockOf } from '../plan/blocks.ts';
import type { Ids } from '../plan/build.ts';
import type { Plan, ScanNode } from '../plan/nodes.ts';
import { allNodes, inputsOf, subqueriesOf } from '../plan/traverse.ts';
import { type Maintained, maintainedOf, type ViewContext, viewsReading } from './definitions.ts';
import { finishMayFail } from './fallibility.ts';
import { definitionCore, finished } from './plans.ts';
import { type Rewrite, rewriteOf } from './rewrite.ts';
import { Unmaintainable } from './shape.ts';
import { starOf, topOf } from './star.ts';
import { type Stitch, stitchOf } from './stitching.ts';
import { MAINTAINED, type MaterializedView } from './storage.ts';

export interface Option extends Rewrite {
  readonly maintained: Maintained;
  /** Where the view answers only a part, or only by its buckets. */
  readonly stitch?: Stitch;
}

export interface Site {
  readonly node: Plan;
  /** What computes it from the tables. */
  readonly direct: Plan;
  readonly options: readonly Option[];
  /** What may answer a remainder: the options' views, and rows that may do for fewer calls. */
  readonly hopefuls: readonly Maintained[];
  /** The query names the view, which is then the one option. */
  readonly isNamed: boolean;
}

export function isInOwnZone({ view, shape }: Maintained, { settings }: ViewContext): boolean {
  return !shape.isZoned || view.materialized.timezone === settings.timezone;
}

export function requireMaintained(view: MaterializedView, context: ViewContext): Maintained {
  const found = maintainedOf(view, context);
  if (!(found instanceof Error)) return found;
  if (!(found instanceof Unmaintainable)) throw found;
  const message = `materialized view "${view.name}" can no longer be maintained, since ${found.message}`;
  throw sqlError('objectNotInPrerequisiteState', message, {
    hint: 'Use the REFRESH MATERIALIZED VIEW command.',
  });
}

/** A view answers its own query as it would any other. */
export function namedSite(node: ScanNode, ids: Ids, context: ViewContext): Site {
  const view = context.catalog.current.get('view', node.table.handle as number) as MaterializedView;
  const maintained = requireMaintained(view, context);
  const { shape } = maintained;
  const core = definitionCore(shape, ids);
  const rewrite = rewriteOf(
    core,
    blockOf(core.kind === 'aggregate' ? core.input : core),
    shape,
    ids,
  );
  const finish = (rows: Plan) => finished(shape, rows, node.columns, ids);
  // Without a grouping the stored rows are the core's own, whatever their expressions.
  const over = (rows: Plan) => finish(shape.grouping && rewrite ? rewrite.over(rows) : rows);
  if (shape.grouping && !rewrite) throw new Error(`view ${view.name} does not match its own query`);
  const option = {
    maintained,
    takesRemovals: rewrite?.takesRemovals ?? false,
    keysMayFail: finishMayFail(shape),
    over,
  };
  return { node, direct: finish(core), options: [option], hopefuls: [], isNamed: true };
}

/** The maintained views that read any of the block's tables. */
function viewsOver({ sources }: Block, context: ViewContext): Maintained[] {
  const views = sources.flatMap((source) =>
    source.kind === 'scan' ? viewsReading(source.table.oid ?? 0, context.catalog.current) : [],
  );
  return [...new Set(views)].flatMap((view) => {
    if (view.hidden && context.ignoresHiddenViews) return [];
    const maintained = maintainedOf(view, context);
    return maintained instanceof Error || !isInOwnZone(maintained, context) ? [] : maintained;
  });
}

export function siteAt(
  node: Plan,
  ids: Ids,
  context: ViewContext,
  among?: readonly Maintained[],
): Site {
  const block = starOf(node);
  const views = among ?? viewsOver(block, context);
  const options = views.flatMap((maintained): Option | [] => {
    const rewrite = rewriteOf(node, block, maintained.shape, ids);
    if (rewrite) return { ...rewrite, maintained };
    const stitch = stitchOf(node, block, maintained.shape, ids, context);
    return stitch ? { ...stitch, maintained, stitch } : [];
  });
  const hopefuls = views.filter(
    (view) => !view.shape.grouping || options.some(({ maintained }) => maintained === view),
  );
  return { node, direct: node, options, hopefuls, isNamed: false };
}

export function isNamedView(
  node: Plan,
): node is ScanNode & { readonly table: { connector: typeof MAINTAINED } } {
  return node.kind === 'scan' && node.table.connector === MAINTAINED;
}

/** Outer sites come first. The plan's columns must have been narrowed. */
export function sitesOf(root: Plan, ids: Ids, context: ViewContext): Site[] {
  const sites = [...new Set(allNodes(root).filter(isNamedView))].map((node) =>
    namedSite(node, ids, context),
  );
  const inside = new Set<Plan>();
  const visit = (node: Plan): void => {
    const site = inside.has(node) ? undefined : siteAt(node, ids, context);
    if (site && site.options.length > 0) sites.push(site);
    const { sources, outerJoins = [] } = starOf(node);
    const mark = (part: Plan): void => {
      if (outerJoins.some(({ right }) => right === part)) return;
      const isSource = sources.includes(part);
      if (!isSource || part.kind === 'scan') inside.add(part);
      if (!isSource) inputsOf(part).forEach(mark);
    };
    if (!inside.has(node)) mark(topOf(node));
    [...inputsOf(node), ...subqueriesOf(node)].forEach(visit);
  };
  if (context.settings.reuse) visit(root);
  return sites;
}
