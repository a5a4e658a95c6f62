/** Turns a function's name, with or without its arguments' types, into its OID, and back. */
import { sqlError } from '../../../../catalog/errors.ts';
import { inputsOf } from '../../../../catalog/schema/routines.ts';
import type { Environment } from '../../../environment.ts';
import { searchPath } from '../../../names.ts';
import { quoteIdentifier, splitIdentifiers } from '../../identifiers.ts';
import type { Procedure } from './procedures.ts';
import { schemaName } from './relations.ts';
import { oidOfDeclared } from './routines.ts';
import { typeNamed, typeNameIn } from './type-names.ts';

type Listed = Pick<Procedure, 'oid' | 'schema' | 'name' | 'argumentTypes'>;

const SIGNATURE = /^((?:"[^"]*"|[^"(])+)\((.*)\)\s*$/s;
const LIST_ITEM = /(?:"[^"]*"|\([^)]*\)|[^,"(])+/g;

/** The built-in functions and the users' together, as one session finds them. */
export class FunctionNames {
  readonly #all: readonly Listed[];

  constructor(
    builtIn: readonly Procedure[],
    private readonly environment: Environment,
  ) {
    const own = environment.catalog.current.all('function').map((routine) => ({
      oid: routine.id,
      schema: schemaName(routine.schema, environment) ?? '',
      name: routine.name,
      argumentTypes: inputsOf(routine).map(oidOfDeclared),
    }));
    this.#all = [...builtIn, ...own];
  }

  /** Those that no function earlier in the search path hides. */
  #named([name, schema]: readonly (string | undefined)[]): Listed[] {
    const path = schema === undefined ? searchPath(this.environment) : [schema];
    const found = path
      .filter((each) => each === schema || !each.startsWith('pg_temp'))
      .flatMap((each) => this.#all.filter((one) => one.name === name && one.schema === each));
    const firstLike = ({ argumentTypes }: Listed) =>
      found.find((other) => other.argumentTypes.join() === argumentTypes.join());
    return found.filter((each) => firstLike(each)?.schema === each.schema);
  }

  #typesIn(list: string): number[] {
    const typeOf = (text: string) =>
      text === 'anytable'
        ? typeNamed('record', this.environment)
        : typeNamed(text, this.environment);
    return (list.trim().match(LIST_ITEM) ?? []).map((text) => typeOf(text.trim()));
  }

  oidOf(text: string, withTypes: boolean): number {
    const [, name = text, list] = (withTypes && SIGNATURE.exec(text)) || [];
    if (withTypes && list === undefined)
      throw sqlError('invalidText', 'expected a left parenthesis');
    const parts = splitIdentifiers(name, '.');
    if (parts.length === 0 || parts.length > 2)
      throw sqlError('invalidName', 'invalid name syntax');
    const types = list === undefined ? undefined : this.#typesIn(list).join();
    const [found, rival] = this.#named(parts.reverse()).filter(
      ({ argumentTypes }) => types === undefined || argumentTypes.join() === types,
    );
    if (rival) throw sqlError('ambiguousFunction', `more than one function named "${text}"`);
    if (!found) throw sqlError('undefinedFunction', `function "${text}" does not exist`);
    return found.oid;
  }

  isVisible(oid: number): boolean | null {
    const found = this.#all.find((each) => each.oid === oid);
    return found ? this.#named([found.name]).includes(found) : null;
  }

  nameOf(oid: number, withTypes: boolean): string | undefined {
    const found = this.#all.find((each) => each.oid === oid);
    if (!found) return undefined;
    const path = this.isVisible(oid) ? [found.name] : [found.schema, found.name];
    const types = found.argumentTypes.map((type) => typeNameIn(this.environment, type));
    return path.map(quoteIdentifier).join('.') + (withTypes ? `(${types.join()})` : '');
  }
}

const known = new WeakMap<Environment, FunctionNames>();

export function functionNamesIn(environment: Environment, builtIn: readonly Procedure[]) {
  const names = known.get(environment) ?? new FunctionNames(builtIn, environment);
  known.set(environment, names);
  return names;
}
