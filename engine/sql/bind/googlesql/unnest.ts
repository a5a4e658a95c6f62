/** Binds GoogleSQL's `UNNEST`, whose alias is the element itself and whose offsets start at 0. */
import type { FuncCall } from 'libpg-query';
import { sqlError } from '../../../../catalog/errors.ts';
import { INT8, typeName } from '../../../../catalog/types.ts';
import { literal, nth, ONE_ROW, project, reference } from '../../../plan/build.ts';
import type { Assignment, Plan } from '../../../plan/nodes.ts';
import { at, match, required } from '../../parse.ts';
import { call } from '../calls.ts';
import { fieldsOf } from '../records.ts';
import type { Namespace, Scope } from '../scope.ts';
import { generateSets } from '../sets.ts';

/** The arguments are the array, the element's name, and the offset's if that is wanted. */
export function bindUnnest(written: FuncCall, scope: Scope): Namespace & { readonly plan: Plan } {
  const { ids } = scope.binder;
  const where = at(written);
  const [source, ...names] = written.args ?? [];
  const [name = '', offsetName] = names.map((node) => match(node, 'A_Const')?.sval?.sval ?? '');
  const array = scope.binder.expr(required(source), scope);
  if (array.type.kind !== 'array') {
    throw sqlError('datatypeMismatch', `UNNEST needs an array, not ${typeName(array.type)}`, where);
  }
  const sets: Assignment[] = [];
  const value = call('unnest', [array], { ...scope, sets }, where);
  const { type } = value;
  const element = ids.assign(name || 'f0_', value);
  const isStruct = type.kind === 'record';
  const fields = isStruct
    ? fieldsOf(value).map((field, place) => ids.assign(nth(type.fields, place).name, field))
    : [];
  const ordinality = offsetName === undefined ? undefined : ids.column('ordinality', INT8);
  const offset = ordinality
    ? [
        ids.assign(
          required(offsetName),
          call('-', [reference(ordinality), literal(INT8, 1n)], scope, where),
        ),
      ]
    : [];
  const columns = (isStruct ? fields : [element]).map(({ column }) => column);
  return {
    plan: project(generateSets(ONE_ROW, sets, ordinality), [element, ...fields, ...offset]),
    relations: [{ name, columns, element: element.column }],
    columns: [...columns, ...offset.map(({ column }) => column)],
  };
}
