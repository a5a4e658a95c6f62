/** `CREATE SEQUENCE` and `ALTER SEQUENCE`, and the sequences of serial and identity columns. */
import type { AlterSeqStmt, CreateSeqStmt, Node } from 'libpg-query';
import { sqlError } from '../../../catalog/errors.ts';
import {
  type ColumnDefinition,
  columnOf,
  type SequenceDefinition,
  type StoredExpression,
  type TableDefinition,
} from '../../../catalog/schema/objects.ts';
import { sequenceState } from '../../../catalog/schema/sequences.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { INT8, type SqlType, typeName } from '../../../catalog/types.ts';
import { parseValue } from '../../../catalog/values/parse.ts';
import { qualifiedName } from '../../names.ts';
import { bindType } from '../../sql/bind/type-names.ts';
import { at, expect, itemsOf, match, namesOf, required } from '../../sql/parse.ts';
import type { Completion, StatementContext } from '../context.ts';
import { relationString } from './constants.ts';
import { ownedRelation, relationToAlter, requireColumn } from './lookup.ts';
import { chooseName } from './naming.ts';
import { claimName, ensureSchema, newRelation, schemaFor } from './placement.ts';

/** By name. One given with no value, as `NO MINVALUE` is, has none. */
export type SequenceOptions = ReadonlyMap<string, Node | undefined>;

type Range = Pick<SequenceDefinition, 'type' | 'increment' | 'min' | 'max' | 'start' | 'cycle'>;

const BITS: Readonly<Partial<Record<string, bigint>>> = { int2: 15n, int4: 31n, int8: 63n };

const invalid = (message: string) => sqlError('invalidParameterValue', message);

export function sequenceOptions(nodes: readonly Node[] = []): SequenceOptions {
  const options = new Map<string, Node | undefined>();
  for (const option of nodes.map((node) => expect(node, 'DefElem'))) {
    const name = required(option.defname);
    if (options.has(name)) {
      throw sqlError('syntaxError', 'conflicting or redundant options', at(option));
    }
    options.set(name, option.arg);
  }
  return options;
}

function numberOf(node: Node | undefined, { settings }: StatementContext): bigint | undefined {
  if (!node) return undefined;
  const text = match(node, 'Float')?.fval ?? String(expect(node, 'Integer').ival ?? 0);
  return parseValue(INT8, text, settings) as bigint;
}

function limitsOf(type: SqlType): { min: bigint; max: bigint } {
  const bits = 'declared' in type ? undefined : BITS[type.kind];
  if (bits) return { min: -(1n << bits), max: (1n << bits) - 1n };
  throw invalid('sequence type must be smallint, integer, or bigint');
}

function requireWithin({ min, max }: Range, value: bigint, word: string): void {
  if (value < min) throw invalid(`${word} value (${value}) cannot be less than MINVALUE (${min})`);
  if (value > max)
    throw invalid(`${word} value (${value}) cannot be greater than MAXVALUE (${max})`);
}

function rangeOf(
  options: SequenceOptions,
  type: SqlType,
  old: Range | undefined,
  context: StatementContext,
): Range {
  const given = (name: string) => numberOf(options.get(name), context);
  const limits = limitsOf(type);
  const increment = given('increment') ?? old?.increment ?? 1n;
  if (increment === 0n) throw invalid('INCREMENT must not be zero');
  if ((given('cache') ?? 1n) <= 0n)
    throw invalid(`CACHE (${given('cache')}) must be greater than zero`);
  const bound = (end: 'min' | 'max', otherwise: bigint) => {
    const option = `${end}value`;
    // A bound that was its type's own moves with the type.
    const kept = old && (old[end] === limitsOf(old.type)[end] ? limits[end] : old[end]);
    const value = (options.has(option) ? given(option) : kept) ?? otherwise;
    if (limits.min <= value && value <= limits.max) return value;
    const shown = `${option.toUpperCase()} (${value})`;
    throw invalid(`${shown} is out of range for sequence data type ${typeName(type)}`);
  };
  const max = bound('max', increment > 0n ? limits.max : -1n);
  const min = bound('min', increment > 0n ? 1n : limits.min);
  if (min >= max) throw invalid(`MINVALUE (${min}) must be less than MAXVALUE (${max})`);
  const start = given('start') ?? old?.start ?? (increment > 0n ? min : max);
  const cycle = options.has('cycle') ? expect(options.get('cycle'), 'Boolean').boolval : old?.cycle;
  const range = { type, increment, min, max, start, cycle: cycle ?? false };
  requireWithin(range, start, 'START');
  return range;
}

function typeOf(options: SequenceOptions, context: StatementContext): SqlType | undefined {
  const written = match(options.get('as'), 'TypeName');
  return written && bindType(written, context);
}

/** The column whose identity the sequence supplies, if there is one. */
export function identityColumnOf({ id, ownedBy }: SequenceDefinition, catalog: CatalogSnapshot) {
  if (!ownedBy) return undefined;
  const column = columnOf(catalog.get('table', ownedBy.table), ownedBy.column);
  return column.identity && column.default?.relations?.[0]?.id === id ? column : undefined;
}

export function identitySequenceOf(column: ColumnDefinition, catalog: CatalogSnapshot) {
  return catalog.get('sequence', required(column.default?.relations?.[0]).id);
}

function withOwningColumn(
  sequence: SequenceDefinition,
  options: SequenceOptions,
  context: StatementContext,
): SequenceDefinition {
  if (!options.has('owned_by')) return sequence;
  if (identityColumnOf(sequence, context.catalog.current)) {
    throw sqlError('featureNotSupported', 'cannot change ownership of identity sequence');
  }
  const path = namesOf(itemsOf(options.get('owned_by')));
  if (path.length === 1) {
    if (path[0] === 'none') return { ...sequence, ownedBy: undefined };
    const hint = 'Specify OWNED BY table.column or OWNED BY NONE.';
    throw sqlError('syntaxError', 'invalid OWNED BY option', { hint });
  }
  const table = ownedRelation(qualifiedName(path.slice(0, -1)), 'table', context);
  for (const part of ['owner', 'schema'] as const) {
    if (table[part] === sequence[part]) continue;
    const message = `sequence must have same ${part} as table it is linked to`;
    throw sqlError('objectNotInPrerequisiteState', message);
  }
  return {
    ...sequence,
    ownedBy: { table: table.id, column: requireColumn(table, path.at(-1)).id },
  };
}

async function defineSequence(
  place: { schema: number; name?: string },
  options: SequenceOptions,
  type: SqlType,
  context: StatementContext,
): Promise<SequenceDefinition> {
  const range = rangeOf(options, type, undefined, context);
  const restart = numberOf(options.get('restart'), context);
  if (restart !== undefined) requireWithin(range, restart, 'RESTART');
  const relation = await newRelation(place.schema, place.name, context);
  return { ...relation, ...range, object: 'sequence', counter: relation.id, restart };
}

export async function runCreateSequence(
  statement: CreateSeqStmt,
  context: StatementContext,
): Promise<Completion> {
  const written = required(statement.sequence);
  const schema = await schemaFor(written, context);
  if (claimName(schema.id, written.relname, statement.if_not_exists, context)) {
    const options = sequenceOptions(statement.options);
    const place = { schema: schema.id, name: written.relname };
    const sequence = await defineSequence(
      place,
      options,
      typeOf(options, context) ?? INT8,
      context,
    );
    ensureSchema(schema, context);
    context.catalog.put(withOwningColumn(sequence, options, context));
  }
  return { command: 'CREATE SEQUENCE' };
}

/** Makes a column's own sequence, and returns the default that draws from it. */
export async function createColumnSequence(
  table: TableDefinition,
  column: ColumnDefinition,
  options: SequenceOptions,
  context: StatementContext,
): Promise<StoredExpression> {
  const { catalog } = context;
  if (options.has('as')) throw sqlError('syntaxError', 'conflicting or redundant options');
  const given = options.get('sequence_name');
  const name = given
    ? namesOf(itemsOf(given)).at(-1)
    : chooseName(table, [column.name], 'seq', catalog.current);
  const sequence = await defineSequence({ ...table, name }, options, column.type, context);
  catalog.put({ ...sequence, owner: table.owner, ownedBy: { table: table.id, column: column.id } });
  const text = relationString(sequence, catalog.current);
  return {
    sql: `nextval('${text.replaceAll("'", "''")}'::regclass)`,
    columns: [],
    relations: [{ name: text, id: sequence.id }],
    drawsIdentity: column.identity && true,
  };
}

/** A restart takes a new counter, so that rolling it back leaves the old one as it was. */
export async function alterSequence(
  old: SequenceDefinition,
  options: SequenceOptions,
  context: StatementContext,
  type = typeOf(options, context) ?? old.type,
): Promise<void> {
  const { catalog } = context;
  const range = rangeOf(options, type, old, context);
  const position = options.has('restart')
    ? { counter: await catalog.newId(), restart: numberOf(options.get('restart'), context) }
    : { counter: old.counter, restart: old.restart ?? old.start };
  const value = options.has('restart')
    ? (position.restart ?? range.start)
    : (await sequenceState(old, catalog.counters)).value;
  requireWithin(range, value, 'RESTART');
  catalog.put(withOwningColumn({ ...old, ...range, ...position }, options, context));
}

export async function runAlterSequence(
  statement: AlterSeqStmt,
  context: StatementContext,
): Promise<Completion> {
  const name = required(statement.sequence);
  const sequence = relationToAlter(name, 'sequence', statement.missing_ok, context);
  if (sequence?.object === 'sequence') {
    await alterSequence(sequence, sequenceOptions(statement.options), context);
  }
  return { command: 'ALTER SEQUENCE' };
}
