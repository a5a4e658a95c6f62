/** The tables for features that Pitlane lacks. Clients join to them, so they exist, with no rows. */
import { type SystemTable, table, view } from './declaration.ts';

export const absentFeatures: readonly SystemTable[] = [
  table(
    'pg_trigger',
    2620,
    `oid tgrelid tgparentid:oid tgname:name tgfoid:oid tgtype:int2 tgenabled:char
    tgisinternal:bool tgconstrrelid tgconstrindid tgconstraint:oid tgdeferrable
    tginitdeferred:bool tgnargs:int2 tgattr:int2vector tgargs:bytea tgqual:text tgoldtable
    tgnewtable:name`,
  ),
  table(
    'pg_event_trigger',
    3466,
    `oid:oid evtname evtevent:name evtowner evtfoid:oid evtenabled:char evttags:text[]`,
  ),
  table(
    'pg_policy',
    3256,
    `oid:oid polname:name polrelid:oid polcmd:char polpermissive:bool polroles:oid[] polqual
    polwithcheck:text`,
  ),
  view(
    'pg_policies',
    `schemaname tablename policyname:name permissive:text roles:name[] cmd qual with_check:text`,
  ),
  table('pg_inherits', 2611, `inhrelid inhparent:oid inhseqno:int4 inhdetachpending:bool`),
  table(
    'pg_partitioned_table',
    3350,
    `partrelid:oid partstrat:char partnatts:int2 partdefid:oid partattrs:int2vector partclass
    partcollation:oidvector partexprs:text`,
  ),
  table(
    'pg_publication',
    6104,
    `oid:oid pubname:name pubowner:oid puballtables pubinsert pubupdate pubdelete pubtruncate
    pubviaroot:bool`,
  ),
  table('pg_publication_rel', 6106, `oid prpubid prrelid:oid prqual:text prattrs:int2vector`),
  table('pg_publication_namespace', 6237, `oid pnpubid pnnspid:oid`),
  view('pg_publication_tables', `pubname schemaname tablename:name attnames:name[] rowfilter:text`),
  table(
    'pg_subscription',
    6100,
    `oid subdbid:oid subskiplsn:text subname:name subowner:oid subenabled subbinary:bool
    substream subtwophasestate:char subdisableonerr subpasswordrequired subrunasowner
    subfailover:bool subconninfo:text subslotname:name subsynccommit:text subpublications:text[]
    suborigin:text`,
  ),
  table('pg_enum', 3501, `oid enumtypid:oid enumsortorder:float4 enumlabel:name`),
  table(
    'pg_range',
    3541,
    `rngtypid rngsubtype rngmultitypid rngcollation rngsubopc:oid rngcanonical rngsubdiff:regproc`,
  ),
  table(
    'pg_extension',
    3079,
    `oid:oid extname:name extowner extnamespace:oid extrelocatable:bool extversion:text
    extconfig:oid[] extcondition:text[]`,
  ),
  view('pg_available_extensions', `name:name default_version installed_version comment:text`),
  table(
    'pg_rewrite',
    2618,
    `oid:oid rulename:name ev_class:oid ev_type ev_enabled:char is_instead:bool ev_qual
    ev_action:text`,
  ),
  view('pg_rules', `schemaname tablename rulename:name definition:text`),
  table(
    'pg_statistic_ext',
    3381,
    `oid stxrelid:oid stxname:name stxnamespace stxowner:oid stxkeys:int2vector
    stxstattarget:int2 stxkind:char[] stxexprs:text`,
  ),
  view('pg_user_mappings', `umid srvid:oid srvname:name umuser:oid usename:name umoptions:text[]`),
  table(
    'pg_default_acl',
    826,
    `oid defaclrole defaclnamespace:oid defaclobjtype:char defaclacl:text[]`,
  ),
  table('pg_init_privs', 3394, `objoid classoid:oid objsubid:int4 privtype:char initprivs:text[]`),
  table('pg_db_role_setting', 2964, `setdatabase setrole:oid setconfig:text[]`),
  table('pg_seclabel', 3596, `objoid classoid:oid objsubid:int4 provider label:text`),
  table('pg_shseclabel', 3592, `objoid classoid:oid provider label:text`),
  table(
    'pg_opclass',
    2616,
    `oid opcmethod:oid opcname:name opcnamespace opcowner opcfamily opcintype:oid opcdefault:bool
    opckeytype:oid`,
  ),
  table(
    'pg_conversion',
    2607,
    `oid:oid conname:name connamespace conowner:oid conforencoding contoencoding:int4
    conproc:regproc condefault:bool`,
  ),
  table('pg_largeobject_metadata', 2995, `oid lomowner:oid lomacl:text[]`),
  view('pg_prepared_xacts', `transaction:oid gid:text prepared:timestamptz owner database:name`),
  view(
    'pg_replication_slots',
    `slot_name plugin:name slot_type:text datoid:oid database:name temporary active:bool
    active_pid:int4 xmin catalog_xmin:oid restart_lsn confirmed_flush_lsn wal_status:text
    safe_wal_size:int8 two_phase:bool inactive_since:timestamptz conflicting:bool
    invalidation_reason:text failover synced:bool`,
  ),
  view(
    'pg_stats',
    `schemaname tablename attname:name inherited:bool null_frac:float4 avg_width:int4
    n_distinct:float4 most_common_vals:text most_common_freqs:float4[] histogram_bounds:text
    correlation:float4 most_common_elems:text most_common_elem_freqs
    elem_count_histogram:float4[] range_length_histogram:text range_empty_frac:float4
    range_bounds_histogram:text`,
  ),
];

export const absentStandardFeatures: readonly SystemTable[] = [
  view(
    'triggers',
    `trigger_catalog trigger_schema trigger_name:name event_manipulation:varchar
    event_object_catalog event_object_schema event_object_table:name action_order:int4
    action_condition action_statement action_orientation action_timing:varchar
    action_reference_old_table action_reference_new_table action_reference_old_row
    action_reference_new_row:name created:timestamptz`,
  ),
  view(
    'domains',
    `domain_catalog domain_schema domain_name:name data_type:varchar character_maximum_length
    character_octet_length:int4 character_set_catalog character_set_schema character_set_name
    collation_catalog collation_schema collation_name:name numeric_precision
    numeric_precision_radix numeric_scale datetime_precision:int4 interval_type:varchar
    interval_precision:int4 domain_default:varchar udt_catalog udt_schema udt_name scope_catalog
    scope_schema scope_name:name maximum_cardinality:int4 dtd_identifier:name`,
  ),
];
