/** Binds a call's arguments, and finds the user's function that they select, if it is one. */
import type { FuncCall } from 'libpg-query';
import { sqlError } from '../../../../catalog/errors.ts';
import { requirePrivilege } from '../../../../catalog/schema/privileges.ts';
import { inputsOf } from '../../../../catalog/schema/routines.ts';
import { FLOAT8, recordOf } from '../../../../catalog/types.ts';
import { actorOf } from '../../../environment.ts';
import { literal, nth } from '../../../plan/build.ts';
import { columnsOf } from '../../../plan/traverse.ts';
import { googleName } from '../../functions/googlesql/naming.ts';
import { overloadsOf } from '../../functions/registry.ts';
import { at, expect, match, namesOf } from '../../parse.ts';
import { functionName } from '../calls.ts';
import { settleOutputs } from '../outputs.ts';
import type { Scope } from '../scope.ts';
import { atCall } from './calls.ts';
import { type Argument, type Choice, chooseRoutine, shownCall } from './choice.ts';
import { type Instance, instantiate } from './instances.ts';
import { type Visible, visibleRoutines } from './lookup.ts';

function takesTable({ routine }: Visible, name: string | undefined, place: number): boolean {
  const inputs = inputsOf(routine);
  const input = name === undefined ? inputs[place] : inputs.find((each) => each.name === name);
  return input?.generic === 'anytable';
}

function bindArguments(written: FuncCall, routines: readonly Visible[], scope: Scope): Argument[] {
  const { binder } = scope;
  const names = new Set<string>();
  return (written.args ?? []).map((node, place, all) => {
    const { name, arg = node } = match(node, 'NamedArgExpr') ?? {};
    if (name === undefined ? names.size > 0 : names.has(name))
      throw sqlError('syntaxError', 'named arguments must come last, and each once', at(written));
    if (name !== undefined) names.add(name);
    const link = match(arg, 'SubLink');
    const isQuery = link?.subLinkType === 'EXPR_SUBLINK';
    if (isQuery && routines.some((each) => takesTable(each, name, place))) {
      const query = binder.query(expect(link.subselect, 'SelectStmt'), scope);
      const table = settleOutputs(query, binder);
      const fields = columnsOf(table).map((column) => ({ name: column.name, type: column.type }));
      return { name, table, expr: literal(recordOf(fields), null) };
    }
    const isSpread = written.func_variadic && place === all.length - 1;
    return { name, expr: binder.expr(arg, scope), isSpread };
  });
}

/** GoogleSQL's 1.5 is bound as a decimal, to fit any parameter. For a generic one it is a float. */
function withFloats(written: FuncCall, choice: Choice, args: readonly Argument[], scope: Scope) {
  const inputs = inputsOf(choice.routine);
  return args.map((given, place) => {
    const node = written.args?.[place];
    const inner = match(match(node, 'NamedArgExpr')?.arg ?? node, 'FuncCall');
    const isFloat = inner && functionName(inner) === googleName('float_constant');
    if (!isFloat || inputs[nth(choice.places, place)]?.generic !== 'any') return given;
    return { ...given, expr: scope.binder.coercer.cast(given.expr, FLOAT8) };
  });
}

export interface Resolution {
  readonly args: readonly Argument[];
  /** Nothing, if the call is left to the built-in functions. */
  readonly instance?: Instance;
}

/** The transaction comes to depend on the function that is found. */
export function resolveCall(written: FuncCall, scope: Scope): Resolution {
  const { binder } = scope;
  const { environment } = binder;
  const names = namesOf(written.funcname);
  const routines = visibleRoutines(names, binder);
  const args = bindArguments(written, routines, scope);
  if (routines.length === 0) return { args };
  const name = functionName(written);
  const builtIn = overloadsOf(name);
  const choice = chooseRoutine(name, { routines, builtIn }, args, binder, at(written));
  if (!choice && builtIn.length > 0 && !args.some(({ table }) => table)) return { args };
  if (!choice) {
    throw sqlError('undefinedFunction', `function ${shownCall(name, args)} does not exist`, {
      ...at(written),
      hint: 'No function matches the given name and argument types. You might need to add explicit type casts.',
    });
  }
  const { routine } = choice;
  environment.catalog.use(routine.id);
  const { isFrozen, noted, within } = binder.sight ?? {};
  if (!isFrozen) requirePrivilege(actorOf(environment), 'EXECUTE', routine);
  noted?.push({ name: names.join('.'), id: routine.id, within });
  const typed = withFloats(written, choice, args, scope);
  return { args: typed, instance: atCall(at(written), () => instantiate(choice, typed, scope)) };
}
