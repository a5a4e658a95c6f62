/**
 * A value's code: a 32-bit integer that the kernel and JavaScript both compute, and that equal
 * values share. Unequal ones seldom do, which costs the reading of a block and no more.
 */
import { createHash } from 'node:crypto';
import type { SqlType, TypeKind } from '../../../catalog/types.ts';
import { DATE_INFINITY, TIMESTAMP_INFINITY, type Value } from '../../../catalog/values/value.ts';

/** Far from any power of two or ten, since keys are often made of fields that those divide. */
const PRIME = 2_038_074_743n;

const LOW_BITS = 2 ** 31 - 1;

export interface Coder {
  inKernel(sql: string): string;
  of(value: NonNullable<Value>): number;
}

/** For values that stand for integers of any width. */
function counted(inKernel: Coder['inKernel'], of = (value: Value) => BigInt(value as number)) {
  return {
    inKernel: (sql) => `CAST((${inKernel(sql)}) % ${PRIME} AS INTEGER)`,
    of: (value) => Number(of(value) % PRIME),
  } satisfies Coder;
}

/** Both infinities count as zero. */
function finite(inKernel: Coder['inKernel'], infinity: bigint): Coder {
  return counted(
    (sql) => `CASE WHEN isfinite(${sql}) THEN ${inKernel(sql)} ELSE 0 END`,
    (value) => BigInt(value as number) % infinity,
  );
}

function hashed(inKernel: Coder['inKernel']): Coder {
  return {
    inKernel: (sql) =>
      `CAST(md5_number(${inKernel(sql)}) & CAST(${LOW_BITS} AS UHUGEINT) AS INTEGER)`,
    of: (value) =>
      createHash('md5')
        .update(value as string)
        .digest()
        .readInt32LE() & LOW_BITS,
  };
}

/** By their bits, but for zero and NaN, which each have several spellings. */
function floating(round: (value: number) => number): Coder {
  return counted(
    (sql) => `CASE WHEN ${sql} = 0 THEN 0 WHEN isnan(${sql}) THEN 1
      ELSE CAST(CAST(CAST(${sql} AS DOUBLE) AS BIT) AS BIGINT) END`,
    (value) => {
      const float = round(value as number);
      if (float === 0 || Number.isNaN(float)) return float === 0 ? 0n : 1n;
      return new BigInt64Array(Float64Array.of(float).buffer)[0]!;
    },
  );
}

const micros = (sql: string) => `epoch_us(${sql})`;
const integer = counted((sql) => `CAST(${sql} AS BIGINT)`);
const instant = finite(micros, TIMESTAMP_INFINITY);
const spelled = hashed((sql) => `CAST(${sql} AS VARCHAR)`);

const CODERS: Readonly<Partial<Record<TypeKind, Coder>>> = {
  bool: integer,
  int2: integer,
  int4: integer,
  int8: integer,
  numeric: counted((sql) => `CAST(replace(CAST(${sql} AS VARCHAR), '.', '') AS HUGEINT)`),
  float4: floating(Math.fround),
  float8: floating(Number),
  date: finite((sql) => `${sql} - DATE '1970-01-01'`, BigInt(DATE_INFINITY)),
  time: counted(micros),
  timestamp: instant,
  timestamptz: instant,
  text: spelled,
  uuid: spelled,
  bytea: hashed((sql) => sql),
};

export function hasCodes({ kind }: SqlType): boolean {
  return kind in CODERS;
}

export function coderOf({ kind }: SqlType): Coder {
  const coder = CODERS[kind];
  if (coder) return coder;
  throw new Error(`values of type ${kind} have no codes`);
}
