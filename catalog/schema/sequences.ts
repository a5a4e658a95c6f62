/**
 * Where a sequence stands. Its counter holds twice the value, plus one once that value has been
 * handed out, so that `setval(…, false)` is a single write too.
 */
import { sqlError } from '../errors.ts';
import type { Counters } from '../txn/counters.ts';
import type { SequenceDefinition } from './objects.ts';

/** As in PostgreSQL. A crash skips this many values, or more if it comes in a burst of draws. */
const VALUES_RESERVED_AT_ONCE = 32n;

export interface SequenceState {
  readonly value: bigint;
  /** The value has been handed out, so the next one is a step further. */
  readonly isCalled: boolean;
}

const encode = ({ value, isCalled }: SequenceState) => value * 2n + (isCalled ? 1n : 0n);

function decode(sequence: SequenceDefinition, counted: bigint | undefined): SequenceState {
  if (counted === undefined) return { value: sequence.restart ?? sequence.start, isCalled: false };
  return { value: counted >> 1n, isCalled: (counted & 1n) === 1n };
}

export async function sequenceState(
  sequence: SequenceDefinition,
  counters: Counters,
): Promise<SequenceState> {
  const { min, max } = sequence;
  const { value, isCalled } = decode(sequence, await counters.read(sequence.counter));
  // What was reserved before a crash may lie beyond the end.
  return { value: value < min ? min : value > max ? max : value, isCalled };
}

function following(sequence: SequenceDefinition, { value, isCalled }: SequenceState): bigint {
  const { name, increment, min, max, cycle } = sequence;
  const next = isCalled ? value + increment : value;
  if (min <= next && next <= max) return next;
  if (cycle) return increment > 0n ? min : max;
  const [end, bound] = increment > 0n ? ['maximum', max] : ['minimum', min];
  const message = `nextval: reached ${end} value of sequence "${name}" (${bound})`;
  throw sqlError('sequenceLimitExceeded', message);
}

export async function advanceSequence(
  sequence: SequenceDefinition,
  counters: Counters,
): Promise<bigint> {
  const next = (counted: bigint | undefined) =>
    encode({ value: following(sequence, decode(sequence, counted)), isCalled: true });
  const lead = 2n * VALUES_RESERVED_AT_ONCE * sequence.increment;
  return decode(sequence, await counters.change(sequence.counter, next, lead)).value;
}

export async function setSequence(
  sequence: SequenceDefinition,
  state: SequenceState,
  counters: Counters,
): Promise<void> {
  const { name, min, max } = sequence;
  if (state.value < min || state.value > max) {
    const message = `setval: value ${state.value} is out of bounds for sequence "${name}" (${min}..${max})`;
    throw sqlError('numericOutOfRange', message);
  }
  await counters.change(sequence.counter, () => encode(state), 0n);
}
