/** A session's prepared statements, which `PREPARE` and the protocol's Parse message share. */
import type { ExecuteStmt, Node, PrepareStmt } from 'libpg-query';
import { sqlError } from '../../catalog/errors.ts';
import { oidOfType } from '../../catalog/type-oids.ts';
import type { Field } from '../../catalog/types.ts';
import { Query } from '../exec/query.ts';
import { literal, nth } from '../plan/build.ts';
import type { Expr } from '../plan/nodes.ts';
import { bindType } from '../sql/bind/type-names.ts';
import { expect, required } from '../sql/parse.ts';
import type { Completion, StatementContext } from '../statements/context.ts';
import { scopeFor } from '../statements/scope.ts';
import { describe, type Description } from './describe.ts';
import type { Journal } from './journal.ts';

export interface PreparedStatement extends Description {
  /** Absent if the text was empty. */
  readonly statement?: Node;
}

/** A client decodes rows by the description it was given, which DDL since may have made wrong. */
export function checkResultType(
  described: readonly Field[] | undefined,
  actual: readonly Field[],
): void {
  const isAlike = ({ type }: Field, place: number) =>
    oidOfType(type) === oidOfType(nth(actual, place).type);
  if (described?.length === actual.length && described.every(isAlike)) return;
  throw sqlError('featureNotSupported', 'cached plan must not change result type');
}

export class PreparedStatements {
  readonly #byName = new Map<string, PreparedStatement>();

  constructor(private readonly journal: Journal) {}

  get(name: string): PreparedStatement {
    const prepared = this.#byName.get(name);
    if (prepared) return prepared;
    const what = name === '' ? 'unnamed prepared statement' : `prepared statement "${name}"`;
    throw sqlError('invalidStatementName', `${what} does not exist`);
  }

  /** Only the unnamed statement may be replaced. */
  add(name: string, prepared: PreparedStatement): void {
    if (name !== '' && this.#byName.has(name)) {
      throw sqlError('duplicatePreparedStatement', `prepared statement "${name}" already exists`);
    }
    this.journal.assign(this.#byName, name, prepared);
  }

  remove(name: string): void {
    this.journal.assign(this.#byName, name, undefined);
  }

  async prepare(
    { name, argtypes = [], query }: PrepareStmt,
    context: StatementContext,
  ): Promise<Completion> {
    const statement = required(query);
    const declared = argtypes.map((type) => bindType(expect(type, 'TypeName'), context));
    this.add(required(name), { statement, ...(await describe(statement, declared, context)) });
    return { command: 'PREPARE' };
  }

  /** With no name, removes all that have one. */
  deallocate(name?: string): Completion {
    for (const each of name === undefined ? [...this.#byName.keys()] : [name]) {
      this.get(each);
      if (each !== '') this.remove(each);
    }
    return { command: name === undefined ? 'DEALLOCATE ALL' : 'DEALLOCATE' };
  }

  /** The values of `EXECUTE`'s arguments, each computed once. */
  async argumentsOf(
    { name = '', params = [] }: ExecuteStmt,
    context: StatementContext,
  ): Promise<Expr[]> {
    const { parameterTypes } = this.get(name);
    if (parameterTypes.length === 0) return [];
    if (params.length !== parameterTypes.length) {
      throw sqlError('syntaxError', `wrong number of parameters for prepared statement "${name}"`, {
        detail: `Expected ${parameterTypes.length} parameters but got ${params.length}.`,
      });
    }
    const scope = await scopeFor(params, context);
    const { binder } = scope;
    const row = params.map((node, index) => {
      const [expr, type] = [binder.expr(node, scope), nth(parameterTypes, index)];
      const assigned = binder.coercer.assign(expr, { name: `$${index + 1}`, type });
      return type.kind === 'numeric' ? binder.coercer.toNumeric(expr) : assigned;
    });
    const columns = row.map(({ type }) => binder.ids.column('argument', type));
    const query = await Query.plan({ kind: 'values', columns, rows: [row] }, binder.ids, context);
    let values: Expr[] = [];
    await query.forEachBatch((batch) => {
      values = row.map(({ type }, index) => literal(type, batch.columns[index]?.[0] ?? null));
    });
    return values;
  }
}
