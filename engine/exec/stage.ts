/** Turns a fragment into tasks: how many (F1 Query §3.2), and what each of them reads. */
import type { Connector, ConnectorContext } from '../connector.ts';
import type { Connectors } from '../connectors.ts';
import { callCostOf } from '../plan/call-costs.ts';
import { type KnownScan, rowBytes } from '../plan/estimates.ts';
import { type Fragment, isShared } from '../plan/fragments.ts';
import type { Plan, ReceiveNode, ScanNode } from '../plan/nodes.ts';
import { type Capacity, RECEIVE, widthFor } from '../plan/placement/costs.ts';
import { fieldOf } from '../plan/placement/key-passing.ts';
import { allNodes } from '../plan/traverse.ts';
import { kernelType } from '../sql/print/kernel-values.ts';
import type { Part } from './exchange.ts';
import type { Received, TaskInputs } from './protocol.ts';
import { type KeyRanges, type SlicedScan, sliceScan } from './slices.ts';

/** What a fragment's tasks have sent, by partition. */
export interface FragmentOutput {
  readonly rows: number;
  readonly partitions: readonly (readonly Part[])[];
}

export interface Stage {
  readonly fragment: Fragment;
  readonly tasks: readonly { readonly inputs: TaskInputs; readonly affinity?: string }[];
  /** By scan id. */
  readonly scans: ReadonlyMap<number, SlicedScan>;
  /** What each task reads, about: its cost, and the bytes that it may hold at once. */
  readonly work: number;
  readonly memory: number;
  /** Its scans give the same rows in any process, and at any time. */
  readonly isPortable: boolean;
  /** Its tasks go to worker processes. */
  readonly isRemote: boolean;
}

export interface StageContext {
  readonly query: ConnectorContext & { readonly connectors: Connectors };
  readonly capacity: Capacity;
  /** By scan id. A fragment of one task needs none. */
  readonly statistics: ReadonlyMap<number, KnownScan>;
  outputOf(fragment: number): FragmentOutput;
}

/** Without statistics, a row that JavaScript reads is taken to cost this much. */
const SERIAL_ROW_COST = 300;

const HOLDS_ROWS = new Set(['join', 'aggregate', 'window', 'sort', 'with', 'recursive']);

export function connectorOf({ table }: ScanNode, connectors: Connectors): Connector {
  const connector = connectors.all.get(table.connector);
  if (!connector) throw new Error(`there is no ${table.connector} connector`);
  return connector;
}

/** A run of neighbours for each task, so that an order across the items is one across the tasks. */
function shareOf<T>(items: readonly T[], task: number, width: number): T[] {
  const step = Math.min(width / items.length, 1);
  return items.filter((_, place) => Math.floor(place * step + 1e-9) === task);
}

function isSharedLeaf(leaf: ScanNode | ReceiveNode): boolean {
  return leaf.kind === 'scan' ? leaf.access?.share !== undefined : isShared(leaf.type);
}

function rangedField({ access }: ScanNode): number | undefined {
  return typeof access?.share === 'object' ? access.share.field : undefined;
}

class Staging {
  readonly #leaves: (ScanNode | ReceiveNode)[];
  readonly #scans = new Map<number, SlicedScan>();

  constructor(
    private readonly fragment: Fragment,
    private readonly context: StageContext,
  ) {
    this.#leaves = allNodes(fragment.plan).filter(
      (node) => node.kind === 'scan' || node.kind === 'receive',
    );
  }

  async stage(): Promise<Stage> {
    const { fragment, context } = this;
    const shared = this.#leaves.filter(isSharedLeaf);
    const total = (leaves: readonly Plan[], measure: (leaf: ScanNode | ReceiveNode) => number) =>
      this.#leaves.reduce((sum, leaf) => sum + (leaves.includes(leaf) ? measure(leaf) : 0), 0);
    const whole = this.#leaves.filter((leaf) => !shared.includes(leaf));
    const calls = allNodes(fragment.plan).reduce((sum, node) => sum + callCostOf(node), 0);
    const workOf = (leaf: ScanNode | ReceiveNode) =>
      this.#rows(leaf) *
      (this.#rowCost(leaf) + (whole.includes(leaf) && shared.length > 0 ? 0 : calls));
    const { ownWorkers, workers } = context.capacity;
    const isPortable = this.#leaves.every((leaf) => this.#isPortable(leaf));
    const capacity = {
      ...context.capacity,
      workers: isPortable ? workers : (ownWorkers ?? workers),
    };
    const wanted =
      shared.length > 0 ? widthFor(total(shared, workOf), total(whole, workOf), capacity) : 1;
    await this.#slice(wanted);
    const width = Math.min(wanted, Math.max(1, ...shared.map((leaf) => this.#units(leaf))));
    const perTask = (measure: (leaf: ScanNode | ReceiveNode) => number) =>
      total(shared, measure) / width + total(whole, measure);
    // What is too small to divide stays here, but a cluster's only thread may have many cores.
    const isWorthSending = width > 1 || (wanted === 1 && shared.length > 0);
    const holdsRows = allNodes(fragment.plan).some(({ kind }) => HOLDS_ROWS.has(kind));
    return {
      fragment,
      tasks: Array.from({ length: width }, (_, task) => this.#task(task, width)),
      scans: this.#scans,
      work: perTask(workOf),
      memory: holdsRows ? perTask((leaf) => this.#rows(leaf) * rowBytes(leaf)) : 0,
      isPortable,
      isRemote: isPortable && ownWorkers !== undefined && isWorthSending,
    };
  }

  #isPortable(leaf: ScanNode | ReceiveNode): boolean {
    const { context } = this;
    if (leaf.kind === 'scan')
      return connectorOf(leaf, context.query.connectors).isPortable ?? false;
    return context
      .outputOf(leaf.fragment)
      .partitions.every((parts) => parts.every(({ origin, isDurable }) => origin ?? isDurable));
  }

  #rows(leaf: ScanNode | ReceiveNode): number {
    if (leaf.kind === 'receive') return this.context.outputOf(leaf.fragment).rows;
    const known = this.#scans.get(leaf.id) ?? this.context.statistics.get(leaf.id);
    return leaf.access?.lookup?.count ?? known?.rows ?? 0;
  }

  #rowCost(leaf: ScanNode | ReceiveNode): number {
    if (leaf.kind === 'receive') return RECEIVE;
    const { statistics, query } = this.context;
    const guess = connectorOf(leaf, query.connectors).isSerial ? SERIAL_ROW_COST : 1;
    return statistics.get(leaf.id)?.rowCost ?? guess;
  }

  #units(leaf: ScanNode | ReceiveNode): number {
    if (leaf.kind === 'receive') return this.context.outputOf(leaf.fragment).partitions.length;
    return this.#scans.get(leaf.id)?.slices.length ?? 0;
  }

  /** Scans that are joined must have the same ranges, so all with one type of key get the largest's. */
  async #keyRanges(scan: ScanNode, width: number, known: Map<string, readonly unknown[]>) {
    const field = rangedField(scan);
    if (field === undefined) return undefined;
    const statistics = this.context.statistics.get(scan.id);
    const type = kernelType(fieldOf(scan, field).type);
    const bounds = known.get(type) ?? (await statistics?.cuts?.(field, width)) ?? [];
    known.set(type, bounds);
    return { bounds, mayBeNull: statistics?.field?.(field).mayBeNull ?? true } as KeyRanges;
  }

  async #slice(wanted: number): Promise<void> {
    const { query } = this.context;
    const bounds = new Map<string, readonly unknown[]>();
    const scans = this.#leaves.filter((leaf) => leaf.kind === 'scan');
    for (const scan of scans.sort((a, b) => this.#rows(b) - this.#rows(a))) {
      const width = isSharedLeaf(scan) ? wanted : 1;
      const ranges = await this.#keyRanges(scan, width, bounds);
      const connector = connectorOf(scan, query.connectors);
      this.#scans.set(scan.id, await sliceScan(scan, { width, ranges }, connector, query));
    }
  }

  #task(task: number, width: number): Stage['tasks'][number] {
    const scans: Record<number, TaskInputs['scans'][number]> = {};
    const received: Record<number, Received> = {};
    let affinity: string | undefined;
    for (const leaf of this.#leaves) {
      const own = <T>(items: readonly T[]) =>
        isSharedLeaf(leaf) ? shareOf(items, task, width) : items;
      if (leaf.kind === 'receive') {
        const parts = own(this.context.outputOf(leaf.fragment).partitions).flat();
        const reading = isSharedLeaf(leaf) ? { share: parts } : { all: parts };
        received[leaf.fragment] = { ...received[leaf.fragment], ...reading };
        continue;
      }
      const { slices: all = [], digits } = this.#scans.get(leaf.id) ?? {};
      const slices = own(all);
      scans[leaf.id] = { slices, digits };
      if (isSharedLeaf(leaf)) affinity ??= slices[0]?.affinity;
    }
    return { inputs: { scans, received }, affinity };
  }
}

/** From here on the scans count as read, and see no later write of their transaction. */
export function stageOf(fragment: Fragment, context: StageContext): Promise<Stage> {
  return new Staging(fragment, context).stage();
}
