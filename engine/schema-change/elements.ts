/** The parts of a table that change online, and their states (Rae et al., §3.1). */
import type { ObjectId, TableDefinition } from '../../catalog/schema/objects.ts';
import { nth } from '../plan/build.ts';

export type State = 'absent' | 'delete-only' | 'write-only' | 'public';

export interface Element {
  readonly kind: 'index' | 'check' | 'foreign key' | 'not null';
  /** For `NOT NULL`, the column's. */
  readonly id: ObjectId;
}

/** A constraint stores nothing, so nothing of it has to be deleted. */
function statesOf({ kind }: Element): readonly State[] {
  return kind === 'index'
    ? ['absent', 'delete-only', 'write-only', 'public']
    : ['absent', 'write-only', 'public'];
}

/** Writers in two neighbouring states keep the rows consistent for both. */
export function nextState(element: Element, from: State, goal: State): State {
  const states = statesOf(element);
  const place = states.indexOf(from);
  return nth(states, place + Math.sign(states.indexOf(goal) - place));
}

/** A constraint that is `NOT VALID` is a write-only one. */
export function stateOf(table: TableDefinition, { kind, id }: Element): State {
  const isIt = (part: { id: number }) => part.id === id;
  if (kind === 'index') {
    const index = table.indexes.find(isIt);
    return index ? (index.state ?? 'public') : 'absent';
  }
  if (kind === 'not null') {
    const column = table.columns.find(isIt);
    if (column?.notNull) return 'public';
    return column?.refusesNulls ? 'write-only' : 'absent';
  }
  const constraint = [...table.checks, ...table.foreignKeys].find(isIt);
  if (!constraint) return 'absent';
  return constraint.notValid ? 'write-only' : 'public';
}

/** The table must hold the element's definition. */
export function withState(
  table: TableDefinition,
  { kind, id }: Element,
  state: State,
): TableDefinition {
  const changed = <Part extends { id: number }>(parts: readonly Part[], change: Partial<Part>) =>
    parts.flatMap((part) => {
      if (part.id !== id) return [part];
      return state === 'absent' && kind !== 'not null' ? [] : [{ ...part, ...change }];
    });
  const isWriteOnly = state === 'write-only' || undefined;
  switch (kind) {
    case 'index': {
      const between = state === 'public' || state === 'absent' ? undefined : state;
      return { ...table, indexes: changed(table.indexes, { state: between }) };
    }
    case 'check':
      return { ...table, checks: changed(table.checks, { notValid: isWriteOnly }) };
    case 'foreign key':
      return { ...table, foreignKeys: changed(table.foreignKeys, { notValid: isWriteOnly }) };
    case 'not null': {
      const rule = { notNull: state === 'public', refusesNulls: isWriteOnly };
      return { ...table, columns: changed(table.columns, rule) };
    }
  }
}

export function describeElement(table: TableDefinition, { kind, id }: Element): string {
  const named = (parts: readonly { id: number; name: string }[]) =>
    parts.find((part) => part.id === id)?.name;
  if (kind === 'not null') return `NOT NULL on ${table.name}.${named(table.columns)}`;
  const name = named([...table.indexes, ...table.checks, ...table.foreignKeys]);
  return `${kind} ${name} on ${table.name}`;
}
