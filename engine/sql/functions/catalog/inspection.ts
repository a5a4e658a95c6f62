/** The small functions that clients call while they read the system tables. */
import { kwlist } from '@pgsql/quotes';
import { sqlError } from '../../../../catalog/errors.ts';
import { BOOL, INT4, INT8, recordOf, REGCLASS, TEXT } from '../../../../catalog/types.ts';
import type { Value } from '../../../../catalog/values/value.ts';
import { literal } from '../../../plan/build.ts';
import {
  type FunctionDefinition,
  macro,
  missing,
  type Operand,
  scalar,
  setReturning,
} from '../definition.ts';
import { functionNamesIn } from './function-names.ts';
import type { Procedure } from './procedures.ts';
import { isVisible, listedRelations } from './relations.ts';
import { compositeWithOid, formatType } from './type-names.ts';

/** The OIDs of the collations, all of which order text by code point. */
export const COLLATIONS = { default: 100, C: 950, POSIX: 951 };

const SIZE_UNITS = ['kB', 'MB', 'GB', 'TB', 'PB'];

/** A unit is used up to 10,240 of itself, and halves are rounded away from zero. */
function prettySize([bytes]: [bigint]): string {
  const [sign, size] = bytes < 0n ? ['-', -bytes] : ['', bytes];
  if (size < 10_240n) return `${bytes} bytes`;
  let [halves, unit] = [size / 512n, 0];
  for (; halves >= 20_479n && unit < SIZE_UNITS.length - 1; unit++) halves /= 1024n;
  return `${sign}${(halves + 1n) / 2n} ${SIZE_UNITS[unit]}`;
}

const KEYWORD_CATEGORIES = {
  UNRESERVED_KEYWORD: ['U', 'unreserved'],
  COL_NAME_KEYWORD: ['C', 'unreserved (cannot be function or type name)'],
  TYPE_FUNC_NAME_KEYWORD: ['T', 'reserved (can be function or type name)'],
  RESERVED_KEYWORD: ['R', 'reserved'],
} as const;

function keywords(): Value {
  return Object.entries(KEYWORD_CATEGORIES)
    .flatMap(([category, [code, description]]) =>
      kwlist[category as keyof typeof kwlist].map((word) => [word, code, description] as const),
    )
    .sort(([a], [b]) => (a < b ? -1 : 1));
}

const KEYWORD = recordOf([
  { name: 'word', type: TEXT },
  { name: 'catcode', type: { kind: 'text', declared: '"char"' } },
  { name: 'catdesc', type: TEXT },
]);

const OPTION = recordOf([
  { name: 'option_name', type: TEXT },
  { name: 'option_value', type: TEXT },
]);

function splitOption(option: string | null): Value {
  if (option === null) throw sqlError('nullValueNotAllowed', 'an option cannot be null');
  const end = option.indexOf('=');
  return end < 0 ? [option, null] : [option.slice(0, end), option.slice(end + 1)];
}

function numberedElement({ type }: Operand) {
  return recordOf([
    { name: 'x', type: type.kind === 'array' ? type.element : type },
    { name: 'n', type: INT4 },
  ]);
}

/** No table kind counts its bytes yet, and a guess would be taken for a measurement. */
const UNKNOWN_SIZES = [
  'pg_relation_size(regclass)',
  'pg_relation_size(regclass, text)',
  'pg_table_size(regclass)',
  'pg_indexes_size(regclass)',
  'pg_total_relation_size(regclass)',
  'pg_database_size(text)',
  'pg_database_size(oid)',
  'pg_tablespace_size(oid)',
];

export function inspectionFunctions(procedures: () => readonly Procedure[]): FunctionDefinition[] {
  return [
    scalar('pg_table_is_visible(oid)', BOOL, {
      inSession([oid]: [number], environment) {
        const relation = listedRelations(environment).get(oid);
        return relation ? isVisible(relation, environment) : null;
      },
    }),
    scalar('pg_function_is_visible(oid)', BOOL, {
      inSession: ([oid]: [number], environment) =>
        functionNamesIn(environment, procedures()).isVisible(oid),
    }),
    // Built-in types and collations are in `pg_catalog`, which is always on the path.
    scalar('pg_type_is_visible(oid)', BOOL, {
      inSession([oid]: [number], environment) {
        const type = compositeWithOid(oid, environment.catalog.current);
        if (type) return isVisible(type, environment);
        return formatType(oid) === undefined ? null : true;
      },
    }),
    scalar('pg_collation_is_visible(oid)', BOOL, {
      evaluate: ([oid]: [number]) => Object.values(COLLATIONS).includes(oid) || null,
    }),
    ...['conversion', 'opclass', 'statistics_obj'].map((kind) =>
      macro(`pg_${kind}_is_visible(oid)`, () => literal(BOOL, null)),
    ),
    macro('pg_relation_is_publishable(regclass)', () => literal(BOOL, false)),
    macro('pg_tablespace_location(oid)', () => literal(TEXT, '')),
    setReturning('pg_partition_ancestors(regclass)', REGCLASS, {
      column: 'relid',
      evaluate: () => [],
    }),
    scalar('pg_size_pretty(int8)', TEXT, { evaluate: prettySize }),
    macro('pg_size_pretty(numeric)', (expansion, size) =>
      expansion.call('pg_size_pretty', expansion.cast(size, INT8)),
    ),
    ...UNKNOWN_SIZES.map((signature) => scalar(signature, INT8, { evaluate: () => null })),
    setReturning('pg_get_keywords()', KEYWORD, { evaluate: keywords }),
    setReturning('pg_options_to_table(text[])', OPTION, {
      evaluate: ([options]: [(string | null)[]]) => options.map(splitOption),
    }),
    setReturning('information_schema._pg_expandarray(T[])', numberedElement, {
      evaluate: ([array]: [Value[]]) => array.map((element, place) => [element, place + 1]),
    }),
    // `pg_type` names these, and clients tell an array type by them.
    ...['array_in', 'array_out', 'array_recv', 'array_send'].map((name) =>
      missing(`${name}(any)`, `calling ${name}`),
    ),
  ];
}
