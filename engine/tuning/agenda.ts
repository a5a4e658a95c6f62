/**
 * The steps of one `OPTIMIZE`, and the taking of each in a transaction. A view that is no longer
 * wanted goes last, or in the very transaction that needs its room, so it outlives a failed heir.
 */
import { sqlError } from '../../catalog/errors.ts';
import type { ObjectId, Structure } from '../../catalog/schema/objects.ts';
import type { Environment } from '../environment.ts';
import { quoteIdentifier } from '../sql/identifiers.ts';
import type { StatementContext } from '../statements/context.ts';
import { maintainedOf } from '../views/definitions.ts';
import { dropHiddenView, tableOfView } from '../views/storage.ts';
import { advise, type Scope } from './advisor.ts';
import { buildView, layOut, type Proposal, storedBytes } from './proposals.ts';
import { addStructure, removeStructure, structuresOf } from './structures.ts';

const NO_HISTORY = 'no history: no query on these tables has been logged';
const NO_GAIN = 'nothing within the budget would make the logged queries faster';

/** A row of the statement's result. */
export interface Outcome extends Partial<Pick<Proposal, 'kind' | 'definition' | 'bytes' | 'gain'>> {
  readonly action: 'build' | 'keep' | 'drop' | 'built' | 'kept' | 'dropped' | 'skipped' | 'none';
  readonly name?: string;
  readonly tables?: string;
  readonly note?: string;
}

export interface Agenda {
  /** Those that are left. */
  readonly steps: readonly Proposal[];
  readonly outcomes: readonly Outcome[];
  /** The budget, less the views that stand. Below zero, some of those have yet to go. */
  readonly room: number;
  /** Of each table, when the steps were chosen. */
  readonly versions: readonly (readonly [table: ObjectId, version: number])[];
  /** The tables of views that were to be built and were not. */
  readonly unserved: readonly ObjectId[];
}

export function roundGain(gain: number): number {
  return Number(gain.toPrecision(3));
}

export function namesOfTables(tables: readonly ObjectId[], context: Environment): string {
  const names = [...new Set(tables)].flatMap((id) => {
    const table = context.catalog.current.objects.get(id);
    if (table?.object !== 'table') return [];
    const { name: schema } = context.catalog.current.get('schema', table.schema);
    return [...(schema === 'public' ? [] : [schema]), table.name].map(quoteIdentifier).join('.');
  });
  return names.join(', ');
}

function outcomeOf(step: Proposal, action: Outcome['action'], context: Environment): Outcome {
  const { kind, definition, bytes, gain } = step;
  const table = step.action === 'lay out' ? step.tables[0] : undefined;
  const name = 'name' in step ? step.name : context.catalog.current.objects.get(table ?? 0)?.name;
  return {
    action,
    kind,
    name,
    tables: namesOfTables(step.tables, context),
    definition,
    bytes,
    gain,
  };
}

export async function agendaFor(scope: Scope, context: StatementContext): Promise<Agenda> {
  const { proposals, refusals, budget, templates } = await advise(scope, context);
  const having = (...actions: Proposal['action'][]) =>
    proposals.filter(({ action }) => actions.includes(action));
  const used = having('keep', 'drop').reduce((sum, { bytes }) => sum + bytes, 0);
  // An empty log is no evidence against a view. Only a budget that was asked for can drop one then.
  const isBlind = templates === 0;
  const note = isBlind
    ? having('build').length === 0 && NO_HISTORY
    : proposals.length === 0 && NO_GAIN;
  const refused = refusals.map(({ table, ...refusal }): Outcome => ({
    ...{ action: 'skipped', kind: 'layout', tables: namesOfTables([table], context) },
    ...refusal,
  }));
  const tables = [...new Set(proposals.flatMap(({ tables }) => tables))];
  return {
    steps: (['keep', 'build', 'drop', 'lay out'] as const).flatMap((action) => having(action)),
    outcomes: note ? [{ action: 'none', note }, ...refused] : refused,
    room: (isBlind ? (scope.budget ?? Number.MAX_SAFE_INTEGER) : budget) - used,
    versions: tables.map((id) => [id, context.catalog.current.get('table', id).version]),
    unserved: isBlind ? tables : [],
  };
}

function viewOf(step: Proposal, { catalog }: Environment) {
  return catalog.current.hiddenViews.find(({ id }) => 'id' in step && id === step.id);
}

/** The table of a structure that still stands. */
function holderOf(step: Proposal, { catalog }: Environment) {
  const table = catalog.current.objects.get(step.tables[0] ?? 0);
  const isIt = ({ id }: Structure) => 'id' in step && id === step.id;
  return table?.object === 'table' && structuresOf(table).some(isIt) ? table : undefined;
}

/** Whether something that was to go is the best that its tables have, and still fits. */
function isSpared(step: Proposal, { room, unserved }: Agenda, context: StatementContext): boolean {
  const view = viewOf(step, context);
  const isSound = view
    ? !(maintainedOf(view, context) instanceof Error)
    : holderOf(step, context) !== undefined;
  return isSound && room >= 0 && step.tables.some((id) => unserved.includes(id));
}

/** What would come of the steps if every estimate held. */
export function rehearse(agenda: Agenda, context: StatementContext): Outcome[] {
  let { room } = agenda;
  const outcomes = agenda.steps.map((step) => {
    const stays = step.action === 'drop' && isSpared(step, { ...agenda, room }, context);
    if (step.action === 'drop' && !stays) room += step.bytes;
    const action = stays ? 'keep' : step.action === 'lay out' ? 'build' : step.action;
    return outcomeOf(step, action, context);
  });
  return [...agenda.outcomes, ...outcomes];
}

function after(agenda: Agenda, step: Proposal, outcome: Outcome, freed = 0): Agenda {
  return {
    ...agenda,
    steps: agenda.steps.filter((other) => other !== step),
    outcomes: [...agenda.outcomes, outcome],
    room: agenda.room + freed,
  };
}

export function skip(step: Proposal, note: string, agenda: Agenda, context: Environment): Agenda {
  const outcome = { ...outcomeOf(step, 'skipped', context), bytes: undefined, note };
  return { ...after(agenda, step, outcome), unserved: [...agenda.unserved, ...step.tables] };
}

async function drop(step: Proposal, agenda: Agenda, context: StatementContext): Promise<Agenda> {
  const view = viewOf(step, context);
  if (view) await dropHiddenView(view, context);
  const holder = holderOf(step, context);
  if (holder && 'id' in step) await removeStructure(holder, step.id, context);
  // The tables can let go of the deltas that they kept for it.
  for (const id of step.tables) context.upkeep.noteWritten(id, context.txn);
  return after(agenda, step, outcomeOf(step, 'dropped', context), step.bytes);
}

function isReplaced(old: Proposal, step: Proposal, context: StatementContext): boolean {
  const means = 'design' in step ? step.design.means : undefined;
  if (old.action !== 'drop' || !means || !('option' in means)) return false;
  const { id, options } = holderOf(old, context) ?? {};
  const setting = options?.advised?.find((each) => each.id === old.id);
  return id === step.tables[0] && setting?.option === means.option;
}

async function make(step: Proposal & { action: 'build' }, context: StatementContext) {
  if ('design' in step) return addStructure(step.tables[0] ?? 0, step.design, step.gain, context);
  const view = await buildView(step, context);
  return { name: view.name, bytes: await storedBytes(tableOfView(view), context) };
}

async function build(
  step: Proposal & { action: 'build' },
  before: Agenda,
  context: StatementContext,
) {
  let agenda = before;
  // An option has one value, so the one before must go first.
  for (const unwanted of before.steps.filter((other) => isReplaced(other, step, context)))
    agenda = await drop(unwanted, agenda, context);
  const { name, bytes } = await make(step, context);
  for (const unwanted of agenda.steps.filter(({ action }) => action === 'drop'))
    if (bytes > agenda.room) agenda = await drop(unwanted, agenda, context);
  if (bytes > agenda.room)
    throw sqlError('programLimitExceeded', `at ${bytes} bytes it does not fit in the budget`);
  const outcome = { ...outcomeOf(step, 'built', context), name, bytes };
  return after(agenda, step, outcome, -bytes);
}

/** Returns what is left to do. If it throws, the transaction must not commit. */
export async function take(
  step: Proposal,
  agenda: Agenda,
  onProgress: (share: number) => void,
  context: StatementContext,
): Promise<Agenda> {
  const { objects } = context.catalog.current;
  if ('id' in step) {
    const isUnwanted = step.action === 'drop' && !isSpared(step, agenda, context);
    const isGone = !objects.has(step.id) && !holderOf(step, context);
    if (isUnwanted || isGone) return drop(step, agenda, context);
    return after(agenda, step, outcomeOf(step, 'kept', context));
  }
  const hasChanged = agenda.versions.some(([id, version]) => {
    const table = objects.get(id);
    return step.tables.includes(id) && (table?.object !== 'table' || table.version !== version);
  });
  if (hasChanged) return skip(step, 'its table has changed meanwhile', agenda, context);
  if (step.action === 'build') return build(step, agenda, context);
  await layOut(step, onProgress, context);
  return after(agenda, step, outcomeOf(step, 'built', context));
}
