/** Functions on sequences. */
import { sqlError } from '../../../catalog/errors.ts';
import type { Privilege, SequenceDefinition } from '../../../catalog/schema/objects.ts';
import { isAllowed } from '../../../catalog/schema/privileges.ts';
import { advanceSequence, sequenceState, setSequence } from '../../../catalog/schema/sequences.ts';
import { BOOL, INT8, TEXT } from '../../../catalog/types.ts';
import { actorOf, type Environment } from '../../environment.ts';
import { findSchema, qualifiedName, requireRelation } from '../../names.ts';
import { quoteIdentifier, splitIdentifiers } from '../identifiers.ts';
import { mayBeStale } from '../../settings.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

function sequenceWithId(id: number, environment: Environment): SequenceDefinition {
  const { catalog } = environment;
  const found = catalog.current.objects.get(id);
  if (!found) throw sqlError('wrongObjectType', `relation ${id} is not a sequence`);
  if (found.object !== 'sequence') {
    throw sqlError('wrongObjectType', `"${found.name}" is not a sequence`);
  }
  const schema = catalog.current.get('schema', found.schema);
  if (schema.temporary && !findSchema(schema.name, environment)) {
    throw sqlError('featureNotSupported', 'cannot access temporary sequences of other sessions');
  }
  catalog.use(id);
  return found;
}

/** Either of the privileges will do. */
function permitted(id: number, privileges: readonly Privilege[], environment: Environment) {
  const sequence = sequenceWithId(id, environment);
  const actor = actorOf(environment);
  if (privileges.some((privilege) => isAllowed(actor, privilege, sequence))) return sequence;
  throw sqlError('insufficientPrivilege', `permission denied for sequence ${sequence.name}`);
}

function requireWritable(sequence: SequenceDefinition, caller: string, environment: Environment) {
  const { catalog, settings } = environment;
  const { temporary } = catalog.current.get('schema', sequence.schema);
  if (!mayBeStale(settings) && (!settings.transaction_read_only || temporary)) return;
  throw sqlError('readOnlyTransaction', `cannot execute ${caller}() in a read-only transaction`);
}

async function draw(sequence: SequenceDefinition, environment: Environment) {
  const { catalog, session } = environment;
  requireWritable(sequence, 'nextval', environment);
  const value = await advanceSequence(sequence, catalog.counters);
  session.sequenceValues.delete(sequence.id);
  session.sequenceValues.set(sequence.id, value);
  return value;
}

function currentValue([id]: [number], environment: Environment): bigint {
  const { name } = permitted(id, ['USAGE', 'SELECT'], environment);
  const value = environment.session.sequenceValues.get(id);
  if (value !== undefined) return value;
  const message = `currval of sequence "${name}" is not yet defined in this session`;
  throw sqlError('objectNotInPrerequisiteState', message);
}

function latestValue(_: [], environment: Environment): bigint {
  const id = [...environment.session.sequenceValues.keys()].at(-1);
  if (id !== undefined && environment.catalog.current.objects.has(id)) {
    return currentValue([id], environment);
  }
  throw sqlError('objectNotInPrerequisiteState', 'lastval is not yet defined in this session');
}

async function setValue(args: [number, bigint, boolean?], environment: Environment) {
  const [id, value, isCalled = true] = args;
  const sequence = permitted(id, ['UPDATE'], environment);
  requireWritable(sequence, 'setval', environment);
  await setSequence(sequence, { value, isCalled }, environment.catalog.counters);
  if (isCalled) environment.session.sequenceValues.set(id, value);
  return value;
}

function serialSequence([tableName, columnName]: [string, string], environment: Environment) {
  const catalog = environment.catalog.current;
  const name = qualifiedName(splitIdentifiers(tableName, '.'));
  const table = requireRelation(name, environment);
  if (table.object !== 'table') return null;
  const column = table.columns.find((each) => each.name === columnName && !each.hidden);
  if (!column) {
    const message = `column "${columnName}" of relation "${table.name}" does not exist`;
    throw sqlError('undefinedColumn', message);
  }
  const [sequence] = catalog.sequencesOf(table.id, column.id);
  if (!sequence) return null;
  return [catalog.get('schema', sequence.schema).name, sequence.name]
    .map(quoteIdentifier)
    .join('.');
}

function stateOf(id: number, environment: Environment) {
  return sequenceState(sequenceWithId(id, environment), environment.catalog.counters);
}

export const sequences: readonly FunctionDefinition[] = [
  scalar('nextval(regclass)', INT8, {
    inSession: ([id]: [number], environment) =>
      draw(permitted(id, ['USAGE', 'UPDATE'], environment), environment),
    volatile: true,
    latestValue: 'sets',
  }),
  scalar(':next_identity(regclass)', INT8, {
    inSession: ([id]: [number], environment) => draw(sequenceWithId(id, environment), environment),
    volatile: true,
    latestValue: 'sets',
  }),
  scalar('currval(regclass)', INT8, {
    inSession: currentValue,
    volatile: true,
    latestValue: 'reads',
  }),
  scalar('lastval()', INT8, { inSession: latestValue, volatile: true, latestValue: 'reads' }),
  scalar('setval(regclass, int8)', INT8, {
    inSession: setValue,
    volatile: true,
    latestValue: 'sets',
  }),
  scalar('setval(regclass, int8, bool)', INT8, {
    inSession: setValue,
    volatile: true,
    latestValue: 'sets',
  }),
  scalar('pg_get_serial_sequence(text, text)', TEXT, { inSession: serialSequence }),
  // The columns of a sequence that is read as a table.
  scalar(':sequence_value(regclass)', INT8, {
    inSession: async ([id]: [number], environment) => (await stateOf(id, environment)).value,
    volatile: true,
  }),
  scalar(':sequence_is_called(regclass)', BOOL, {
    inSession: async ([id]: [number], environment) => (await stateOf(id, environment)).isCalled,
    volatile: true,
  }),
];
