/** Binds the cast from `bytea` to the type of a Protocol Buffers message. */
import { BYTEA, namesWithin, type SqlType } from '../../../catalog/types.ts';
import type { Expr } from '../../plan/nodes.ts';
import { layoutOf } from '../../protobuf/messages.ts';
import { signatureOf } from '../functions/user/description.ts';
import type { Binder } from './scope.ts';

/** Nothing, for any other cast. */
export function bindDecoding(
  operand: Expr,
  type: SqlType,
  binder: Binder,
  isSafe = false,
): Expr | undefined {
  if (operand.type.kind !== 'bytea' || type.kind !== 'record') return undefined;
  const layout = layoutOf(type, binder.environment);
  if (!layout) return undefined;
  for (const name of namesWithin({ name: '', type })) binder.foreignNames.add(name);
  const parameters = [{ name: '', type: BYTEA }];
  const signature = signatureOf({
    kind: 'decoder',
    name: layout.name,
    parameters,
    result: type,
    layout,
    isSafe,
  });
  return { kind: 'call', signature, type, args: [operand] };
}
