/** Functions that decide which partition or parent a row goes to. No call can spell them. */
import { BYTEA, INT4, INT8, MAX_NUMERIC_PRECISION, UUID } from '../../../catalog/types.ts';
import { kernelType, structOf } from '../print/kernel-values.ts';
import { type FunctionDefinition, scalar } from './definition.ts';

const DECIDED_BY_KERNEL = { acceptsNull: true, onlyCompares: true };

export const routing: readonly FunctionDefinition[] = [
  // The kernel's own hash tables go by the lowest and the highest bits, so these are left out.
  scalar(':hash(...any)', INT8, {
    ...DECIDED_BY_KERNEL,
    sql: 'CAST((hash($*) >> 24) & 16777215 AS BIGINT)',
  }),
  scalar(':partition(int8, int4)', INT4, 'CAST($1 % $2 AS INTEGER)'),
  scalar(':any_partition(int4)', INT4, {
    sql: 'CAST(floor(random() * $1) AS INTEGER)',
    volatile: true,
  }),
  // 128 bits of a digest of the values' text, which unlike `=` tells 0 from -0 and a month from 30 days.
  scalar(':label(...any)', UUID, {
    acceptsNull: true,
    sql(args) {
      // How many digits a numeric is held in varies within a plan, and shows in its text.
      const values = args.map(({ type }, at) => {
        const widest =
          type.kind === 'numeric' ? { ...type, precision: MAX_NUMERIC_PRECISION } : type;
        return `CAST($${at + 1} AS ${kernelType(widest)})`;
      });
      return `CAST(left(sha256(CAST(${structOf(values)} AS VARCHAR)), 32) AS UUID)`;
    },
  }),
  // Each key is followed by whether it descends and whether its NULLs come first.
  scalar(':sort_key(...any)', BYTEA, {
    ...DECIDED_BY_KERNEL,
    sql(args) {
      const keys = [];
      for (let at = 0; at < args.length; at += 3) {
        const direction = args[at + 1]?.value ? 'DESC' : 'ASC';
        keys.push(`$${at + 1}, '${direction} NULLS ${args[at + 2]?.value ? 'FIRST' : 'LAST'}'`);
      }
      // Without a key of varying length, the kernel may return an integer.
      return `create_sort_key(${keys.join(', ')}, '', 'ASC NULLS LAST')`;
    },
  }),
];
