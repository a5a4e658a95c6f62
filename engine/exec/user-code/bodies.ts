/** The users' functions that one task has opened, and the kernel SQL that calls them. */
import { type SqlError, toSqlError } from '../../../catalog/errors.ts';
import type { SqlType } from '../../../catalog/types.ts';
import type { Batch, Value } from '../../../catalog/values/value.ts';
import type { CallExpr } from '../../plan/nodes.ts';
import type { BodyContext, OpenBody } from '../../sql/functions/bodies.ts';
import { definitionOf } from '../../sql/functions/registry.ts';
import type { HostFunctions } from '../host-functions.ts';

type Compute = (args: Batch) => Value[];

/** Answers the rows that have a NULL by itself. */
function strictly(compute: Compute): Compute {
  return (args) => {
    const { rowCount, columns } = args;
    if (!columns.some((values) => values.includes(null))) return compute(args);
    const whole: number[] = [];
    for (let row = 0; row < rowCount; row++) {
      if (columns.every((values) => values[row] !== null)) whole.push(row);
    }
    const results = new Array<Value>(rowCount).fill(null);
    if (whole.length === 0) return results;
    const picked = columns.map((values) => whole.map((row) => values[row] ?? null));
    compute({ rowCount: whole.length, columns: picked }).forEach((value, place) => {
      results[whole[place]!] = value;
    });
    return results;
  };
}

function keyOf({ signature, args, type, wanted }: CallExpr): string {
  return JSON.stringify([signature, args.map((arg) => arg.type), type, wanted]);
}

export class Bodies {
  /** What a call from the kernel last raised. The kernel does not say why a stream has failed. */
  failure?: SqlError;
  readonly #opened = new Map<string, OpenBody>();
  readonly #callers = new Map<string, (args: readonly string[]) => string>();

  constructor(
    private readonly task: BodyContext,
    private readonly hostFunctions: HostFunctions,
  ) {}

  /** Nothing, for a function with no such body. */
  open(call: CallExpr): OpenBody | undefined {
    const { open } = definitionOf('scalar', call.signature);
    if (!open) return undefined;
    const { task } = this;
    const argumentTypes = call.args.map(({ type }) => type);
    const body =
      this.#opened.get(keyOf(call)) ??
      open({ argumentTypes, type: call.type, settings: task.settings, wanted: call.wanted }, task);
    this.#opened.set(keyOf(call), body);
    return body;
  }

  /** Kernel SQL for the call, if its function has such a body. */
  print(call: CallExpr, args: readonly string[]): string | undefined {
    const body = this.open(call);
    if (!body) return undefined;
    const { acceptsNull, volatile = false } = definitionOf('scalar', call.signature);
    const compute: Compute = (batch) => body.call(batch);
    const types = call.args.map(({ type }) => type);
    const caller =
      this.#callers.get(keyOf(call)) ??
      this.lend(types, call.type, acceptsNull ? compute : strictly(compute), volatile);
    this.#callers.set(keyOf(call), caller);
    return caller(args);
  }

  /** Returns what prints a call of `compute`, which the kernel can make until the task ends. */
  lend(types: readonly SqlType[], result: SqlType, compute: Compute, isVolatile: boolean) {
    const noted: Compute = (batch) => {
      try {
        this.task.checkCanceled();
        return compute(batch);
      } catch (error) {
        throw (this.failure = toSqlError(error));
      }
    };
    const { name, id, release } = this.hostFunctions.lend(types, result, noted, isVolatile);
    this.task.onEnd(release);
    return (args: readonly string[]) => `${name}(${[...args, id].join(', ')})`;
  }
}
