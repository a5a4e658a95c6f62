/** Reads the body of a function in SQL, and says where in it an error lies. */
import { hasSqlDetails, type Node, parseSync, type SelectStmt } from 'libpg-query';
import { type ErrorNotes, SqlError, sqlError, unsupported } from '../../../../catalog/errors.ts';
import type { RoutineDefinition } from '../../../../catalog/schema/objects.ts';
import { describeKind, kindOf, match, walk } from '../../parse.ts';
import { applyPins } from '../stored-expressions.ts';

const ROW_CHANGE = /^(Insert|Update|Delete|Merge)Stmt$/;

/** The one query that a body must be. */
export function soleQuery([statement, more]: readonly Node[]): SelectStmt {
  if (!statement) throw sqlError('invalidFunctionDefinition', 'the body has no query');
  if (more) throw unsupported('a function of several statements');
  const runs = (node: Node) => unsupported(`a function that runs ${describeKind(node)}`);
  const query = match(statement, 'SelectStmt');
  if (!query) throw runs(statement);
  walk(query, (node) => {
    if (ROW_CHANGE.test(kindOf(node as Node) ?? '')) throw runs(node as Node);
    if (node.intoClause) throw unsupported('SELECT INTO in a function');
    if (node.lockingClause) throw unsupported('a function that locks rows');
  });
  return query;
}

function statementsOf(body: string): Node[] {
  try {
    return body.trim() ? (parseSync(body).stmts ?? []).flatMap(({ stmt }) => stmt ?? []) : [];
  } catch (error) {
    if (!hasSqlDetails(error)) throw error;
    const head = [...body].slice(0, error.sqlDetails?.cursorPosition).join('');
    throw sqlError('syntaxError', error.message, { position: Buffer.byteLength(head) + 1 });
  }
}

/** An error that names its function already. */
class BodyError extends SqlError {
  override located(where: ErrorNotes): SqlError {
    return new BodyError({ ...this.toJSON(), ...where });
  }
}

/** The function, and the line of its body if that is a string. The position counts bytes. */
export function placeIn({ name, body, form }: RoutineDefinition, position?: number): string {
  if (position === undefined || form) return `function ${name}`;
  const head = Buffer.from(body).toString('utf8', 0, position - 1);
  return `function ${name}, line ${head.split('\n').length}`;
}

/** Has the errors of `work` say where in the function they lie. */
export function inBodyOf<Result>(routine: RoutineDefinition, work: () => Result) {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof SqlError)) throw error;
    const { position, ...fields } = error.toJSON();
    if (error instanceof BodyError) throw new BodyError(fields);
    throw new BodyError({ ...fields, message: `${placeIn(routine, position)}: ${fields.message}` });
  }
}

const queries = new WeakMap<RoutineDefinition, SelectStmt>();

export function bodyOf(routine: RoutineDefinition): SelectStmt {
  let query = queries.get(routine);
  if (!query) {
    const written = inBodyOf(routine, () => soleQuery(statementsOf(routine.body)));
    queries.set(routine, (query = applyPins(written, routine.pins?.relations)));
  }
  return query;
}
