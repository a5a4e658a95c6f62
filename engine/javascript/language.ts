/** `LANGUAGE javascript`: functions that run in QuickJS, a batch at a time (F1 Query §6.1). */
import type { Value } from '../../catalog/values/value.ts';
import type { BodyContext, OpenBody, TaskSettings } from '../sql/functions/bodies.ts';
import type { UserFunction } from '../sql/functions/user/description.ts';
import type { Language } from '../sql/functions/user/language.ts';
import { Interpreter } from './interpreter.ts';
import { DEFAULT_LIMITS, scriptLimitsOf } from './limits.ts';
import type { Script, Work } from './protocol.ts';

/** PostgreSQL's `COST` for a function that declares none, and what each unit is in our own. */
const DEFAULT_COST = 100;
const WORK_PER_COST = 3;

const interpreters = new WeakMap<BodyContext, Interpreter>();

function interpreterOf(task: BodyContext): Interpreter {
  const known = interpreters.get(task);
  if (known) return known;
  const interpreter = Interpreter.borrow();
  interpreters.set(task, interpreter);
  task.onEnd(() => interpreter.giveBack());
  return interpreter;
}

function scriptOf(described: UserFunction, settings: TaskSettings): Script {
  const { name, body, parameters, result, returnsSet, column, strict: isStrict } = described;
  const { timezone, scriptLimits: limits = DEFAULT_LIMITS } = settings;
  return {
    name,
    body,
    parameters,
    result,
    returnsSet,
    column,
    isStrict,
    settings: { timezone },
    limits,
  };
}

function open(described: UserFunction, task: BodyContext): OpenBody {
  const script = scriptOf(described, task.settings);
  const run = (work: Work) =>
    task.hold((meanwhile) =>
      interpreterOf(task).run(script, work, () => {
        task.checkCanceled();
        meanwhile();
      }),
    );
  const runAsync = (work: Work) => interpreterOf(task).runAsync(script, work, task.signal);
  return {
    call: (args) => run({ kind: 'call', args }).values,
    fold: (runs) => run({ kind: 'fold', runs }).values,
    foldAsync: async (runs) => (await runAsync({ kind: 'fold', runs })).values,
    async *rows(args): AsyncGenerator<Value[]> {
      let work: Work = {
        kind: 'firstRows',
        args: { rowCount: 1, columns: args.map((arg) => [arg]) },
      };
      for (let isLast = false; !isLast; work = { kind: 'moreRows' }) {
        const results = await runAsync(work);
        isLast = results.isLast === true;
        yield results.values;
      }
    },
  };
}

export const javascript: Language = {
  options: [],
  async check(described, environment) {
    const { settings, signal } = environment;
    if (!settings.check_function_bodies) return;
    const script = scriptOf(described, { ...settings, scriptLimits: scriptLimitsOf(environment) });
    const interpreter = Interpreter.borrow();
    try {
      await interpreter.runAsync(script, { kind: 'compile' }, signal);
    } finally {
      interpreter.giveBack();
    }
  },
  bodyOf: (described) => ({
    open: (_, task) => open(described, task),
    serialCost: (described.cost ?? DEFAULT_COST) * WORK_PER_COST,
  }),
};
