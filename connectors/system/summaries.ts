/** The views of `pg_catalog` that people query by hand, such as `pg_tables`. */
import { namedIndexes } from '../../catalog/schema/objects.ts';
import { isAllowed } from '../../catalog/schema/privileges.ts';
import { sequenceState } from '../../catalog/schema/sequences.ts';
import { oidOfType } from '../../catalog/type-oids.ts';
import { actorOf, type Environment } from '../../engine/environment.ts';
import { showIndex } from '../../engine/sql/functions/catalog/definitions.ts';
import { isOthersSchema, schemaName } from '../../engine/sql/functions/catalog/relations.ts';
import { roleName } from '../../engine/sql/functions/catalog/session.ts';
import { showView } from '../../engine/sql/functions/catalog/stored-sql.ts';
import { type Row, type SystemTable, view } from './declaration.ts';
import { advertisedRelations, hasTriggers, ownerOf, relationKind } from './relations.ts';

function ofKind(kind: string, environment: Environment) {
  return advertisedRelations(environment)
    .filter((relation) => relationKind(relation) === kind)
    .map(({ name, schema, definition }) => ({
      name,
      definition,
      schemaname: schemaName(schema, environment),
      owner: roleName(ownerOf(definition), environment),
    }));
}

function sequenceRows(environment: Environment): Promise<Row[]> {
  const actor = actorOf(environment);
  const rows = actor.catalog
    .all('sequence')
    .filter(({ schema }) => !isOthersSchema(schema, environment))
    .map(async (sequence) => {
      const { value, isCalled } = await sequenceState(sequence, environment.catalog.counters);
      const mayRead = isAllowed(actor, 'SELECT', sequence) || isAllowed(actor, 'USAGE', sequence);
      return {
        schemaname: schemaName(sequence.schema, environment),
        sequencename: sequence.name,
        sequenceowner: roleName(sequence.owner, environment),
        data_type: oidOfType(sequence.type),
        start_value: sequence.start,
        min_value: sequence.min,
        max_value: sequence.max,
        increment_by: sequence.increment,
        cycle: sequence.cycle,
        last_value: mayRead && isCalled ? value : null,
      };
    });
  return Promise.all(rows);
}

export const summaries: readonly SystemTable[] = [
  view(
    'pg_tables',
    `schemaname tablename tableowner tablespace:name hasindexes hasrules hastriggers
    rowsecurity:bool=f`,
    (environment) =>
      ofKind('r', environment).map(({ name, definition, schemaname, owner }) => ({
        schemaname,
        tablename: name,
        tableowner: owner,
        hasindexes: definition.object === 'table' && namedIndexes(definition).length > 0,
        hastriggers: definition.object === 'table' && hasTriggers(definition, environment),
      })),
  ),
  view('pg_views', 'schemaname viewname viewowner:name definition:text', (environment) =>
    ofKind('v', environment).map(({ name, definition, schemaname, owner }) => ({
      schemaname,
      viewname: name,
      viewowner: owner,
      definition: definition.object === 'view' ? showView(definition, environment) : null,
    })),
  ),
  view(
    'pg_matviews',
    `schemaname matviewname matviewowner tablespace:name hasindexes ispopulated:bool=f
    definition:text`,
    (environment) =>
      ofKind('m', environment).flatMap(({ name, definition, schemaname, owner }) =>
        definition.object !== 'view'
          ? []
          : {
              schemaname,
              matviewname: name,
              matviewowner: owner,
              ispopulated: !definition.materialized?.isEmpty,
              definition: showView(definition, environment),
            },
      ),
  ),
  view(
    'pg_indexes',
    'schemaname tablename indexname tablespace:name indexdef:text',
    (environment) =>
      environment.catalog.current.all('table').flatMap((table) =>
        namedIndexes(table).map((index) => ({
          schemaname: schemaName(table.schema, environment),
          tablename: table.name,
          indexname: index.name,
          indexdef: showIndex({ table, index }, environment),
        })),
      ),
  ),
  view(
    'pg_sequences',
    `schemaname sequencename sequenceowner:name data_type:regtype start_value min_value max_value
    increment_by:int8 cycle:bool cache_size:int8=1 last_value:int8`,
    sequenceRows,
  ),
  // Nothing counts scans or changes, so the figures are NULL.
  view(
    'pg_stat_user_tables',
    `relid:oid schemaname relname:name seq_scan:int8 last_seq_scan:timestamptz seq_tup_read
    idx_scan:int8 last_idx_scan:timestamptz idx_tup_fetch n_tup_ins n_tup_upd n_tup_del
    n_tup_hot_upd n_tup_newpage_upd n_live_tup n_dead_tup n_mod_since_analyze
    n_ins_since_vacuum:int8 last_vacuum last_autovacuum last_analyze last_autoanalyze:timestamptz
    vacuum_count autovacuum_count analyze_count autoanalyze_count:int8`,
    (environment) =>
      environment.catalog.current.all('table').map(({ id, schema, name }) => ({
        relid: id,
        schemaname: schemaName(schema, environment),
        relname: name,
      })),
  ),
];
