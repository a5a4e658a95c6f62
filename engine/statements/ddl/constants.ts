/**
 * Settles the quoted constants of SQL that is about to be stored. It will be bound again in other
 * sessions, where `'today'`, a time without a zone or a relation's name would mean something else.
 */
import type { A_Const, Node, TypeName } from 'libpg-query';
import { unsupported } from '../../../catalog/errors.ts';
import type { Pin, RelationDefinition } from '../../../catalog/schema/objects.ts';
import type { CatalogSnapshot } from '../../../catalog/schema/snapshot.ts';
import { referenceName, someType, type SqlType } from '../../../catalog/types.ts';
import { formatValue } from '../../../catalog/values/format.ts';
import type { Environment } from '../../environment.ts';
import { qualifiedName, requireRelation } from '../../names.ts';
import type { Expr } from '../../plan/nodes.ts';
import { Coercer } from '../../sql/bind/coerce.ts';
import { findType } from '../../sql/bind/type-names.ts';
import { quoteIdentifier, splitIdentifiers } from '../../sql/identifiers.ts';
import { at, walk } from '../../sql/parse.ts';
import { castTypes, relationStrings, spellType } from '../../sql/bind/stored-expressions.ts';

/** A relation's name as stored SQL has it inside a string. */
export function relationString(
  { schema, name }: Pick<RelationDefinition, 'schema' | 'name'>,
  catalog: CatalogSnapshot,
): string {
  const { name: schemaName, temporary } = catalog.get('schema', schema);
  const path = schemaName === 'public' ? [name] : [temporary ? 'pg_temp' : schemaName, name];
  return path.map(quoteIdentifier).join('.');
}

function isMoment(type: SqlType): boolean {
  return someType(type, ({ kind }) => kind === 'date' || kind.startsWith('time'));
}

/** Binds as any other, and notes what each quoted constant was read as. */
export class ConstantReader extends Coercer {
  readonly #moments = new Map<number | undefined, string | undefined>();
  readonly #relations = new Set<number | undefined>();

  constructor(private readonly environment: Environment) {
    super(environment.settings);
  }

  override cast(expr: Expr, type: SqlType, explicit?: boolean): Expr {
    const result = super.cast(expr, type, explicit);
    const { position } = this.positionOf(expr);
    if (expr.kind !== 'literal' || expr.type.kind !== 'unknown' || !position) return result;
    if (referenceName(type) === 'regclass') this.#relations.add(position);
    if (isMoment(type) && result.kind === 'literal' && result.value !== null) {
      const text = formatValue(type, result.value, this.environment.settings);
      // One that is read in two ways, as the subject of BETWEEN may be, stays as it was written.
      const differs = this.#moments.has(position) && this.#moments.get(position) !== text;
      this.#moments.set(position, differs ? undefined : text);
    }
    return result;
  }

  /** Rewrites a tree that has been bound, and returns the types and relations that it names. */
  settleIn(tree: Node): Pin[] {
    const cast = new Set(relationStrings(tree));
    const strings: Record<string, unknown>[] = [];
    walk(tree, (node) => {
      if ((node.A_Const as A_Const | undefined)?.sval) strings.push(node);
    });
    for (const node of strings) {
      const constant = node.A_Const as A_Const;
      const { position } = at(constant);
      const moment = this.#moments.get(position);
      if (moment !== undefined) constant.sval = { sval: moment };
      if (!this.#relations.has(position) || cast.has(constant)) continue;
      delete node.A_Const;
      const typeName = { names: [{ String: { sval: 'regclass' } }], typemod: -1 };
      node.TypeCast = { arg: { A_Const: constant }, typeName };
    }
    return [
      ...relationStrings(tree).flatMap((constant) => this.#pin(constant) ?? []),
      ...castTypes(tree).flatMap((written) => this.#pinType(written) ?? []),
    ];
  }

  #pinType(written: TypeName): Pin | undefined {
    const found = findType(written, this.environment);
    if (!found) return undefined;
    if (found.object !== 'type') {
      const hint = 'Its columns may change. Make a type with CREATE TYPE.';
      throw unsupported("a relation's row type in a stored definition", { ...at(written), hint });
    }
    const name = relationString(found, this.environment.catalog.current);
    spellType(written, name);
    return { name, id: found.id };
  }

  #pin(constant: A_Const): Pin | undefined {
    const text = constant.sval?.sval ?? '';
    if (/^\d+$/.test(text)) return undefined;
    const written = { ...qualifiedName(splitIdentifiers(text, '.')), location: constant.location };
    const found = requireRelation(written, this.environment);
    if (found.object === 'system table' || found.object === 'index') return undefined;
    const name = relationString(found, this.environment.catalog.current);
    constant.sval = { sval: name };
    return { name, id: found.id };
  }
}
