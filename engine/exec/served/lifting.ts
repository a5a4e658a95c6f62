/**
 * Takes served calls out of expressions, and makes each a column of their input. A call's guard says
 * which rows would have reached it, so no other row is sent, or has its arguments computed.
 */
import { BOOL } from '../../../catalog/types.ts';
import { and, compare, FALSE, isNull, literal, nth, passThrough } from '../../plan/build.ts';
import { project, reference, TRUE } from '../../plan/build.ts';
import { sameExpr } from '../../plan/equality.ts';
import type { CallExpr, Column, Expr, Plan } from '../../plan/nodes.ts';
import { columnsOf, mapArguments, substitute } from '../../plan/traverse.ts';
import { isVolatile } from '../../sql/evaluate.ts';
import { hasServed, isServed } from '../../sql/functions/served.ts';
import { callEach, calledOnce } from './pipeline.ts';
import type { Tables } from './tables.ts';

interface Step {
  readonly column: Column;
  readonly expr: Expr;
  /** Only a served call has one. */
  readonly guard?: Expr;
}

/** NULL, and not computed, where the guard does not hold. */
export function guarded(expr: Expr, guard: Expr): Expr {
  if (guard === TRUE || expr.kind === 'column' || expr.kind === 'literal') return expr;
  return { kind: 'case', type: expr.type, args: [guard, expr, literal(expr.type, null)] };
}

/** For the expressions of one input. */
export class Lifting {
  readonly #steps: Step[] = [];

  constructor(private readonly tables: Tables) {}

  /** What is left has a call only where it is made for each element of an array. */
  lift(expr: Expr, guard: Expr = TRUE): Expr {
    if (!hasServed(expr)) return expr;
    switch (expr.kind) {
      case 'case':
        return { ...expr, args: this.#branches(expr.args, guard) };
      case 'coalesce':
        return { ...expr, args: this.#inTurn(expr.args, guard, isNull) };
      case 'and':
      case 'or': {
        const decisive = expr.kind === 'and' ? FALSE : TRUE;
        const isUndecided = (operand: Expr) => compare('distinct', operand, decisive);
        return { ...expr, args: this.#inTurn(expr.args, guard, isUndecided) };
      }
      case 'let': {
        const [value, body] = [nth(expr.args, 0), nth(expr.args, 1)];
        if (expr.each) return { ...expr, args: [this.lift(value, guard), body] };
        return this.lift(substitute(body, new Map([[expr.id, this.hold(value, guard)]])), guard);
      }
    }
    const lifted = mapArguments(expr, (argument) => this.lift(argument, guard));
    if (!isServed(lifted)) return lifted;
    const isRepeat = (step: Step) => step.guard === guard && sameExpr(step.expr, lifted);
    const earlier = isVolatile(lifted) ? undefined : this.#steps.find(isRepeat);
    return earlier ? reference(earlier.column) : this.#add(lifted, guard);
  }

  /** As a column, so that it is computed once, both for a guard and for its own place. */
  hold(expr: Expr, guard: Expr = TRUE): Expr {
    const lifted = this.lift(expr, guard);
    const isPlain = lifted.kind === 'column' || lifted.kind === 'literal';
    return isPlain ? lifted : this.#add(guarded(lifted, guard));
  }

  /** Makes the calls. The result has the input's rows in their order, with more columns. */
  async over(input: Plan): Promise<Plan> {
    let plan = input;
    for (const { column, expr, guard } of this.#steps) {
      plan = guard
        ? await this.#call(plan, column, expr as CallExpr, guard)
        : project(plan, [...columnsOf(plan).map(passThrough), { column, expr }]);
    }
    return plan;
  }

  async #call(input: Plan, column: Column, call: CallExpr, guard: Expr): Promise<Plan> {
    const { tables } = this;
    const { task } = tables.context;
    const width = columnsOf(input).length;
    const args = call.args.map((argument) => guarded(argument, guard));
    const [kept, served] = [
      await tables.keepWith(input, [...args, guard]),
      await tables.open(call),
    ];
    const isConstant = !isVolatile(call) && call.args.every(({ kind }) => kind === 'literal');
    const caller = isConstant ? calledOnce(served) : served;
    const values = () => callEach(tables.read(kept, width), caller, task.signal);
    return tables.beside(kept, width, [{ column, values }]);
  }

  #add(expr: Expr, guard?: Expr): Expr {
    const step = { ...this.tables.assign(expr), guard };
    this.#steps.push(step);
    return reference(step.column);
  }

  #narrowed(guard: Expr, test: Expr): Expr {
    return this.#add({ ...and([guard, test]), type: BOOL });
  }

  /** Each operand is reached by the rows for which all before it pass the test. */
  #inTurn(operands: readonly Expr[], first: Expr, goesOn: (operand: Expr) => Expr): Expr[] {
    const last = operands.findLastIndex(hasServed);
    let guard = first;
    return operands.map((operand, place) => {
      if (place >= last) return this.lift(operand, guard);
      const held = this.hold(operand, guard);
      guard = this.#narrowed(guard, goesOn(held));
      return held;
    });
  }

  #branches(args: readonly Expr[], first: Expr): Expr[] {
    const last = args.findLastIndex(hasServed);
    let [reached, taken] = [first, first];
    return args.map((arg, place) => {
      if (place % 2 === 1) return this.lift(arg, taken);
      if (place >= last) return this.lift(arg, reached);
      const condition = this.hold(arg, reached);
      taken = this.#narrowed(reached, condition);
      reached = this.#narrowed(reached, compare('distinct', condition, TRUE));
      return condition;
    });
  }
}
