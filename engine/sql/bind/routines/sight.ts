/** Which users' functions a piece of SQL sees, as binding goes into stored SQL and into bodies. */
import { sqlError, unsupported } from '../../../../catalog/errors.ts';
import type { RoutineDefinition, RoutinePin } from '../../../../catalog/schema/objects.ts';
import type { Binder, Sight } from '../scope.ts';

/** A body is bound once for each call, so a few functions that call each other twice make many. */
const MAX_EXPANSIONS = 10_000;

const expansions = new WeakMap<Binder['ids'], number>();

export function sightOfStored(
  { routines = [], isFrozen }: { routines?: readonly RoutinePin[]; isFrozen?: boolean },
  { sight }: Binder,
): Sight {
  return { pins: routines, isFrozen, expanding: sight?.expanding };
}

/** For the function's body or one of its defaults, which may have pins of their own. */
export function sightWithin(
  routine: RoutineDefinition,
  own: readonly RoutinePin[] | undefined,
  { sight: outer = {}, ids }: Binder,
): Sight {
  const { expanding = [] } = outer;
  if (expanding.includes(routine)) {
    const circle = [...expanding.slice(expanding.indexOf(routine)), routine];
    throw unsupported('a function in SQL that calls itself', {
      detail: `${circle.map(({ name }) => name).join(' calls ')}.`,
      hint: 'Use WITH RECURSIVE in its body.',
    });
  }
  const count = (expansions.get(ids) ?? 0) + 1;
  expansions.set(ids, count);
  if (count > MAX_EXPANSIONS) {
    const message = `the statement expands more than ${MAX_EXPANSIONS} calls of functions in SQL`;
    throw sqlError('statementTooComplex', message);
  }
  const within = routine.id;
  const pins = outer.isFrozen ? outer.pins : own?.map((pin) => ({ ...pin, within }));
  return { ...outer, pins, within, expanding: [...expanding, routine] };
}

/** What stored SQL keeps of the calls that were noted. Unless it is frozen, just its own. */
export function pinsOf(noted: readonly RoutinePin[], isFrozen?: boolean): RoutinePin[] | undefined {
  const kept = noted.filter(({ within }) => isFrozen === true || within === undefined);
  const distinct = new Map(kept.map((pin) => [JSON.stringify(pin), pin]));
  return kept.length > 0 ? [...distinct.values()] : undefined;
}
