/** Binds a statement once for all values of some of its parameters, as the fast path needs it. */
import type { Node } from 'libpg-query';
import { SqlError, unsupported } from '../../catalog/errors.ts';
import { INT4, NUMERIC, sameType } from '../../catalog/types.ts';
import { compileAll, type Compiled, computeAll } from '../exec/direct/evaluator.ts';
import { readsLatestValue } from '../exec/session-calls.ts';
import { literal, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { allNodes, argumentsOf, expressionsOf, someExpr } from '../plan/traverse.ts';
import { PARAMETER } from '../sql/functions/parameters.ts';
import { plainOperands } from '../sql/operands.ts';
import { match, walk } from '../sql/parse.ts';
import type { BoundStatement, StatementContext } from './context.ts';
import { bindStatement } from './dispatch.ts';

export interface OpenStatement {
  readonly bound: BoundStatement;
  /** Reads each parameter that is untyped text as the type that it is used as. */
  readonly readings: readonly Compiled[];
  /** For the rest of its planning, after which this says whether the plan can be kept. */
  readonly environment: StatementContext;
  readonly isRepeatable: () => boolean;
}

/** The parameters that the statement uses, by place. A plan can hold for any value of an open one. */
export function usesOf(statement: Node) {
  const operands = plainOperands(statement);
  if (!operands) return undefined;
  const plain = new Set(operands);
  const isOpen = new Map<number, boolean>();
  walk(statement, (node) => {
    const number = match(node as Node, 'ParamRef')?.number;
    if (number) isOpen.set(number - 1, plain.has(node as Node) && isOpen.get(number - 1) !== false);
  });
  return [...isOpen].map(([place, open]) => ({ place, isOpen: open }));
}

/** The expressions that take an untyped parameter, or are one. */
function readersOfText(expr: Expr): Expr[] {
  const isUntyped = (part: Expr) => part.kind === 'call' && part.type.kind === 'unknown';
  return [expr, ...argumentsOf(expr)].some(isUntyped)
    ? [expr]
    : argumentsOf(expr).flatMap(readersOfText);
}

/** Text that is read as a bare number keeps all of its digits, so its type depends on its value. */
function isPlainReading({ kind, type }: Expr): boolean {
  return kind === 'cast' && !sameType(type, NUMERIC);
}

/** Bad text is an error even where no row reaches it, and one with a position. */
export function isReadable(
  { readings }: Pick<OpenStatement, 'readings'>,
  context: StatementContext,
): boolean {
  try {
    computeAll(readings, [], context);
    return true;
  } catch (error) {
    if (error instanceof SqlError) return false;
    throw error;
  }
}

export async function bindOpen(
  statement: Node,
  open: Iterable<number>,
  outer: StatementContext,
): Promise<OpenStatement | undefined> {
  const parameters = [...outer.parameters];
  for (const place of open) {
    const { type } = nth(parameters, place);
    parameters[place] = { kind: 'call', signature: PARAMETER, type, args: [literal(INT4, place)] };
  }
  let isRepeatable = true;
  const environment = {
    ...outer,
    parameters,
    defersSession: true,
    // It gives up at once, so that a source that is down is not waited for twice.
    onUnrepeatable() {
      isRepeatable = false;
      throw unsupported('keeping this plan');
    },
  };
  const bound = await bindStatement(statement, environment);
  if (!bound) return undefined;
  const expressions = [
    ...allNodes(bound.plan).flatMap(expressionsOf),
    ...(bound.expressions ?? []),
  ];
  // `currval` must see each row's own `nextval`, and here all rows are made first.
  if (bound.expressions?.some((expr) => someExpr(expr, readsLatestValue))) return undefined;
  const readers = expressions.flatMap(readersOfText);
  const readings = readers.every(isPlainReading) && compileAll(readers, new Map(), outer.settings);
  return readings && isRepeatable
    ? { bound, readings, environment, isRepeatable: () => isRepeatable }
    : undefined;
}
