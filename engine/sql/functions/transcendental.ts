/**
 * Powers, logarithms and trigonometry. These are left to the kernel even for constants, since it
 * uses the C library, as PostgreSQL does, and JavaScript may differ in the last digit.
 */
import { sqlError } from '../../../catalog/errors.ts';
import { FLOAT8, QUOTIENT } from '../../../catalog/types.ts';
import { toQuotient } from '../../../catalog/values/number.ts';
import { type FunctionDefinition, macro, raise, scalar, type Template } from './definition.ts';
import { significant } from './numeric-types.ts';

const OUT_OF_RANGE = raise('numericOutOfRange', 'input is out of range');
const OVERFLOW = raise('numericOutOfRange', 'value out of range: overflow');
const UNDERFLOW = raise('numericOutOfRange', 'value out of range: underflow');

/** `result`, unless one of the conditions holds, in which case what is paired with it. */
function unless(result: Template, ...exceptions: (readonly [Template, Template])[]): Template {
  const branches = exceptions.map(([condition, then]) => `WHEN ${condition} THEN ${then}`);
  return `CASE ${branches.join(' ')} ELSE ${result} END`;
}

const SQUARE_ROOT = unless('sqrt($1)', [
  '$1 < 0',
  raise('invalidPowerArgument', 'cannot take square root of a negative number'),
]);

const POWER_FAULTS = [
  [
    '$1 = 0 AND $2 < 0',
    raise('invalidPowerArgument', 'zero raised to a negative power is undefined'),
  ],
  [
    '$1 < 0 AND floor($2) <> $2',
    raise(
      'invalidPowerArgument',
      'a negative number raised to a non-integer power yields a complex result',
    ),
  ],
  ['isinf(pow($1, $2)) AND isfinite($1) AND isfinite($2)', OVERFLOW],
] as const;

const POWER = unless('pow($1, $2)', ...POWER_FAULTS, [
  'pow($1, $2) = 0 AND $1 <> 0 AND isfinite($1) AND isfinite($2)',
  UNDERFLOW,
]);

const EXP_OVERFLOW = ['$1 > 709.782712893384e0 AND isfinite($1)', OVERFLOW] as const;

const LOG_OF_ZERO = 'cannot take logarithm of zero';
const LOG_OF_NEGATIVE = 'cannot take logarithm of a negative number';

function logarithm(kernelName: string): Template {
  return unless(
    `${kernelName}($1)`,
    ['$1 = 0', raise('invalidLogarithmArgument', LOG_OF_ZERO)],
    ['$1 < 0', raise('invalidLogarithmArgument', LOG_OF_NEGATIVE)],
  );
}

/** Near 1, the gap between a decimal and its double would show in the logarithm. */
function decimalLogarithm(x: number): number {
  if (x <= 0) throw sqlError('invalidLogarithmArgument', x ? LOG_OF_NEGATIVE : LOG_OF_ZERO);
  return isNearOne(x) ? Math.log1p(Number((x - 1).toFixed(15))) : Math.log(x);
}

const isNearOne = (x: number) => x > 0.9 && x < 1.1;

function logarithms(name: string, kernelName: string, base: number): FunctionDefinition[] {
  return [
    scalar(`${name}(float8)`, FLOAT8, logarithm(kernelName)),
    scalar(`${name}(quotient)`, QUOTIENT, {
      sql: unless(significant(`${kernelName}($1)`), ['$1 <= 0 OR ($1 > 0.9 AND $1 < 1.1)', '$?']),
      evaluate: ([x]: [number]) => toQuotient(decimalLogarithm(x) / Math.log(base)),
    }),
  ];
}

const RADIANS_PER_DEGREE = Math.PI / 180;

/** Each kernel function, and the arguments that it must not be given. */
const DOMAINS: Readonly<Record<string, Template>> = {
  sin: 'isinf($1)',
  cos: 'isinf($1)',
  tan: 'isinf($1)',
  asin: 'abs($1) > 1 AND NOT isnan($1)',
  acos: 'abs($1) > 1 AND NOT isnan($1)',
  acosh: '$1 < 1',
};

/** Scaled by known values, so that 30, 60 and 90 degrees come out exact. */
function firstQuadrantSine(degrees: number): number {
  const sine = (angle: number) => Math.sin(angle * RADIANS_PER_DEGREE);
  const versine = (angle: number) => 1 - Math.cos(angle * RADIANS_PER_DEGREE);
  return degrees <= 30 ? sine(degrees) / sine(30) / 2 : 1 - versine(90 - degrees) / versine(60) / 2;
}

function sineAndCosine(degrees: number): [number, number] {
  if (Math.abs(degrees) === Infinity) throw sqlError('numericOutOfRange', 'input is out of range');
  const turn = Math.abs(degrees % 360);
  const half = turn > 180 ? 360 - turn : turn;
  const quarter = half > 90 ? 180 - half : half;
  return [
    firstQuadrantSine(quarter) * (degrees % 360 < 0 !== turn > 180 ? -1 : 1),
    firstQuadrantSine(90 - quarter) * (half > 90 ? -1 : 1),
  ];
}

function arcsineDegrees(x: number): number {
  if (Math.abs(x) > 1) throw sqlError('numericOutOfRange', 'input is out of range');
  if (x < 0) return -arcsineDegrees(-x);
  return x <= 0.5
    ? (Math.asin(x) / Math.asin(0.5)) * 30
    : 90 - (Math.acos(x) / Math.acos(0.5)) * 60;
}

const IN_DEGREES: Readonly<Record<string, (x: number) => number>> = {
  sind: (x) => sineAndCosine(x)[0],
  cosd: (x) => sineAndCosine(x)[1],
  tand: (x) => sineAndCosine(x).reduce((sine, cosine) => sine / cosine) + 0,
  cotd: (x) => sineAndCosine(x).reduce((sine, cosine) => cosine / sine) + 0,
  asind: arcsineDegrees,
  acosd: (x) => (x > 0.5 && x <= 1 ? (Math.acos(x) / Math.acos(0.5)) * 60 : 90 - arcsineDegrees(x)),
};

export const transcendental: readonly FunctionDefinition[] = [
  scalar('sqrt(float8)', FLOAT8, SQUARE_ROOT),
  scalar('sqrt(quotient)', QUOTIENT, significant(`(${SQUARE_ROOT})`)),
  scalar('cbrt(float8)', FLOAT8, 'cbrt($1)'),
  macro('|/(float8)', (expansion, x) => expansion.call('sqrt', x)),
  macro('||/(float8)', (expansion, x) => expansion.call('cbrt', x)),
  ...['^', 'power', 'pow'].flatMap((name) => [
    scalar(`${name}(float8, float8)`, FLOAT8, POWER),
    scalar(
      `${name}(quotient, quotient)`,
      QUOTIENT,
      unless(significant('pow($1, $2)'), ...POWER_FAULTS),
    ),
  ]),
  scalar(
    'exp(float8)',
    FLOAT8,
    unless('exp($1)', EXP_OVERFLOW, ['$1 < -745.1332191019411e0 AND isfinite($1)', UNDERFLOW]),
  ),
  scalar('exp(quotient)', QUOTIENT, unless(significant('exp($1)'), EXP_OVERFLOW)),
  ...logarithms('ln', 'ln', Math.E),
  ...logarithms('log', 'log10', 10),
  ...logarithms('log10', 'log10', 10),
  scalar('log(quotient, quotient)', QUOTIENT, {
    evaluate([base, x]: [number, number]) {
      const ratio = decimalLogarithm(x) / decimalLogarithm(base);
      if (base === 1) throw sqlError('divisionByZero', 'division by zero');
      return toQuotient(ratio);
    },
  }),
  scalar('pi()', FLOAT8, { evaluate: () => Math.PI }),
  scalar('degrees(float8)', FLOAT8, `($1 / ${RADIANS_PER_DEGREE}e0)`),
  scalar('radians(float8)', FLOAT8, `($1 * ${RADIANS_PER_DEGREE}e0)`),
  ...Object.entries(DOMAINS).map(([name, outside]) =>
    scalar(`${name}(float8)`, FLOAT8, unless(`${name}($1)`, [outside, OUT_OF_RANGE])),
  ),
  scalar('cot(float8)', FLOAT8, unless('1 / tan($1)', ['isinf($1)', OUT_OF_RANGE])),
  scalar(
    'atanh(float8)',
    FLOAT8,
    unless(
      'atanh($1)',
      ['isnan($1)', '$1'],
      ['$1 = -1', "CAST('-inf' AS DOUBLE)"],
      ['abs($1) > 1', OUT_OF_RANGE],
    ),
  ),
  ...['atan', 'sinh', 'cosh', 'tanh', 'asinh'].map((name) =>
    scalar(`${name}(float8)`, FLOAT8, `${name}($1)`),
  ),
  scalar('atan2(float8, float8)', FLOAT8, 'atan2($1, $2)'),
  scalar('atand(float8)', FLOAT8, '(atan($1) / atan(1e0) * 45)'),
  scalar('atan2d(float8, float8)', FLOAT8, '(atan2($1, $2) / atan(1e0) * 45)'),
  ...Object.entries(IN_DEGREES).map(([name, compute]) =>
    scalar(`${name}(float8)`, FLOAT8, { evaluate: ([x]: [number]) => compute(x) }),
  ),
];
