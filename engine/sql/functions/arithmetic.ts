/** The arithmetic operators on numbers. */
import { sqlError } from '../../../catalog/errors.ts';
import {
  FLOAT4,
  FLOAT8,
  INT2,
  INT4,
  INT8,
  MAX_NUMERIC_PRECISION,
  QUOTIENT,
  type SqlType,
} from '../../../catalog/types.ts';
import { checkInteger, rescale } from '../../../catalog/values/number.ts';
import { nth } from '../../plan/build.ts';
import {
  type CallSite,
  type FunctionDefinition,
  macro,
  type Operand,
  raise,
  sameAsFirst,
  scalar,
  type ScalarBody,
  type Template,
} from './definition.ts';
import {
  asNumeric,
  factorScale,
  NARROW_PRECISION,
  numericOf,
  productType,
  significant,
  sumType,
  wholeDigits,
  widerOf,
} from './numeric-types.ts';

type Exact = (a: bigint, b: bigint) => bigint;

const DIVISION_BY_ZERO = raise('divisionByZero', 'division by zero');

/** The kernel's answer to a zero divisor is NULL or infinity. A constant needs no test. */
function checkingDivisor(division: Template) {
  return (args: readonly Operand[]): Template =>
    nth(args, 1).value
      ? division
      : `CASE WHEN $2 = 0 AND $1 IS NOT NULL THEN ${DIVISION_BY_ZERO} ELSE ${division} END`;
}

export function divisor(value: bigint): bigint {
  if (value === 0n) throw sqlError('divisionByZero', 'division by zero');
  return value;
}

const add: Exact = (a, b) => a + b;
const subtract: Exact = (a, b) => a - b;
const remainder: Exact = (a, b) => a % divisor(b);

/** The kernel overflows on the least integer modulo -1. */
function integerRemainder(args: readonly Operand[]): Template {
  const by =
    Number(nth(args, 1).value ?? -1) === -1 ? 'CASE WHEN $2 = -1 THEN - $2 ELSE $2 END' : '$2';
  return checkingDivisor(`($1 % ${by})`)(args);
}

function integerOperators(type: SqlType): FunctionDefinition[] {
  const binary = (operator: string, sql: ScalarBody['sql'], exact: Exact) =>
    scalar(`${operator}(${type.kind}, ${type.kind})`, type, {
      sql,
      evaluate: ([a, b]: [number | bigint, number | bigint]) =>
        checkInteger(type, exact(BigInt(a), BigInt(b))),
    });
  return [
    binary('+', '($1 + $2)', add),
    binary('-', '($1 - $2)', subtract),
    binary('*', '($1 * $2)', (a, b) => a * b),
    binary('/', checkingDivisor('($1 // $2)'), (a, b) => a / divisor(b)),
    binary('%', integerRemainder, remainder),
    scalar(`-(${type.kind})`, type, {
      sql: '(- $1)',
      evaluate: ([a]: [number | bigint]) => checkInteger(type, -BigInt(a)),
    }),
  ];
}

function floatOperators(type: SqlType): FunctionDefinition[] {
  const round = type.kind === 'float4' ? Math.fround : (double: number) => double;
  const binary = (operator: string, compute: (a: number, b: number) => number) =>
    scalar(`${operator}(${type.kind}, ${type.kind})`, type, {
      sql: `($1 ${operator} $2)`,
      // An infinite divisor makes a finite quotient, which would hide its overflow.
      finiteOnly: { passesOn: operator === '/' ? 1 : 2 },
      evaluate([a, b]: [number, number]) {
        if (operator === '/' && b === 0 && !Number.isNaN(a))
          throw sqlError('divisionByZero', 'division by zero');
        const result = round(compute(a, b));
        if (Number.isFinite(result) || !Number.isFinite(a) || !Number.isFinite(b)) return result;
        throw sqlError('numericOutOfRange', 'value out of range: overflow');
      },
    });
  return [
    binary('+', (a, b) => a + b),
    binary('-', (a, b) => a - b),
    binary('*', (a, b) => a * b),
    binary('/', (a, b) => a / b),
    scalar(`-(${type.kind})`, type, { sql: '(- $1)', evaluate: ([a]: [number]) => -a }),
  ];
}

/** With these, `real` beside any other kind of number makes a double, as in PostgreSQL. */
const mixedFloatOperators = ['+', '-', '*', '/'].flatMap((operator) =>
  ['(float4, float8)', '(float8, float4)'].map((pair) =>
    macro(operator + pair, (expansion, a, b) =>
      expansion.call(operator, expansion.cast(a, FLOAT8), expansion.cast(b, FLOAT8)),
    ),
  ),
);

/** Given two 64-bit decimals the kernel stays in 64 bits, and fails where that overflows. */
function widened(operand: Template, scale: number, result: SqlType): Template {
  return asNumeric(result).precision > NARROW_PRECISION
    ? `CAST(${operand} AS DECIMAL(${MAX_NUMERIC_PRECISION},${scale}))`
    : operand;
}

export function atResultScale(exact: Exact) {
  return ([a, b]: [bigint, bigint], { argumentTypes, type }: CallSite) => {
    const result = asNumeric(type);
    const scaled = (value: bigint, index: number) =>
      value * 10n ** BigInt(result.scale - asNumeric(nth(argumentTypes, index)).scale);
    return rescale(exact(scaled(a, 0), scaled(b, 1)), result.scale, result);
  };
}

function additive(operator: string) {
  return (args: readonly Operand[], type: SqlType): Template =>
    `(${widened('$1', asNumeric(nth(args, 0).type).scale, type)} ${operator} $2)`;
}

const numericOperators = [
  scalar('+(numeric, numeric)', sumType, { sql: additive('+'), evaluate: atResultScale(add) }),
  scalar('-(numeric, numeric)', sumType, { sql: additive('-'), evaluate: atResultScale(subtract) }),
  scalar('*(numeric, numeric)', productType, {
    sql(args, type) {
      const factors = args.map((operand, index) => {
        const own = asNumeric(operand.type);
        const scale = factorScale(own);
        const rounded = scale < own.scale ? `round($${index + 1}, ${scale})` : `$${index + 1}`;
        return widened(rounded, scale, type);
      });
      return `(${factors.join(' * ')})`;
    },
    evaluate(factors: [bigint, bigint], { argumentTypes, type }) {
      const product = factors.reduce((result, factor, index) => {
        const own = asNumeric(nth(argumentTypes, index));
        return (
          result * rescale(factor, own.scale, numericOf(wholeDigits(own) + 1, factorScale(own)))
        );
      }, 1n);
      return rescale(product, asNumeric(type).scale, asNumeric(type));
    },
  }),
  scalar('%(numeric, numeric)', (a, b) => widerOf(asNumeric(a.type), asNumeric(b.type)), {
    // At differing scales the kernel may fall back to doubles.
    sql(args, type) {
      const { precision, scale } = asNumeric(type);
      const common = `DECIMAL(${precision},${scale})`;
      return checkingDivisor(`(CAST($1 AS ${common}) % CAST($2 AS ${common}))`)(args);
    },
    evaluate: atResultScale(remainder),
  }),
  scalar('-(numeric)', sameAsFirst, { sql: '(- $1)', evaluate: ([a]: [bigint]) => -a }),
];

/** A sum is no more exact than its larger term, and the digits past that are noise. */
const LARGER_TERM = 'greatest(abs($1), abs($2))';

const quotientOperators = [
  scalar('+(quotient, quotient)', QUOTIENT, significant('($1 + $2)', LARGER_TERM)),
  scalar('-(quotient, quotient)', QUOTIENT, significant('($1 - $2)', LARGER_TERM)),
  scalar('*(quotient, quotient)', QUOTIENT, significant('($1 * $2)')),
  scalar('/(quotient, quotient)', QUOTIENT, { sql: checkingDivisor(significant('($1 / $2)')) }),
  scalar('-(quotient)', QUOTIENT, '(0e0 - $1)'),
];

const unaryPlus = ['int2', 'int4', 'int8', 'numeric', 'quotient', 'float4', 'float8'].map((kind) =>
  macro(`+(${kind})`, (_, operand) => operand),
);

export const arithmetic: readonly FunctionDefinition[] = [
  ...[INT2, INT4, INT8].flatMap(integerOperators),
  ...[FLOAT4, FLOAT8].flatMap(floatOperators),
  ...mixedFloatOperators,
  ...numericOperators,
  ...quotientOperators,
  ...unaryPlus,
];
