/** The names by which lowered GoogleSQL reaches the binder and the registry. */

/** The schema that its calls are written in. */
export const GOOGLESQL_SCHEMA = 'googlesql';

/** A window that each of its `SELECT`s declares. Its partition key, if it has one, is `QUALIFY`. */
export const GOOGLESQL_WINDOW = '_googlesql';

/** The registry's name or signature. The colon keeps it out of the system tables. */
export function googleName(name: string): string {
  return `:${GOOGLESQL_SCHEMA}.${name}`;
}

/** What a struct's field is called if it was given no name. */
export function unnamedField(place: number): string {
  return `_field_${place + 1}`;
}
