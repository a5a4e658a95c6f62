/** The system tables for functions, aggregates and their languages. */
import { EVERYONE, FIRST_ROLE_ID, type RoutineDefinition } from '../../catalog/schema/objects.ts';
import { inputsOf, type SupportFunction } from '../../catalog/schema/routines.ts';
import { typeOfOid } from '../../catalog/type-oids.ts';
import type { Environment } from '../../engine/environment.ts';
import { elementOf } from '../../engine/sql/bind/routines/choice.ts';
import type { Procedure } from '../../engine/sql/functions/catalog/procedures.ts';
import { schemaName } from '../../engine/sql/functions/catalog/relations.ts';
import {
  oidOfDeclared,
  settingsOf,
  showParsedBody,
} from '../../engine/sql/functions/catalog/routines.ts';
import { compositeWithOid, formatType } from '../../engine/sql/functions/catalog/type-names.ts';
import { procedures } from '../../engine/sql/functions/registry.ts';
import { LANGUAGES } from '../../engine/sql/functions/user/languages.ts';
import { OIDS, optionList, type Row, type SystemTable, table, view } from './declaration.ts';
import { accessList } from './roles.ts';
import { CATALOG, describeType, mayUse, yesOrNo } from './standard-objects.ts';

/** The first two are PostgreSQL's own. */
const LANGUAGE_OIDS: Readonly<Record<string, number>> = {
  internal: 12,
  sql: 14,
  ...Object.fromEntries(Object.keys(LANGUAGES).map((name, place) => [name, 13_900 + place])),
};

const MODES = { in: 'i', out: 'o', inout: 'b', variadic: 'v', table: 't' };

function isAggregate({ definition }: Procedure): boolean {
  return definition.kind === 'aggregate' || (definition.kind === 'macro' && definition.isAggregate);
}

function builtInRow(procedure: Procedure, { systemSchemas }: Environment): Row {
  const { definition, argumentTypes } = procedure;
  const scalar = definition.kind === 'scalar' ? definition : undefined;
  const isWindow = 'needsWindow' in definition && definition.needsWindow;
  return {
    oid: procedure.oid,
    proname: procedure.name,
    pronamespace: systemSchemas.get(procedure.schema)?.oid,
    provariadic: definition.variadic ? argumentTypes.at(-1) : 0,
    prokind: isWindow ? 'w' : isAggregate(procedure) ? 'a' : 'f',
    proisstrict: scalar !== undefined && !scalar.acceptsNull,
    proretset: procedure.returnsSet,
    provolatile: scalar?.volatile ? 'v' : 's',
    pronargs: argumentTypes.length,
    pronargdefaults: scalar?.defaults?.filter((text) => text !== undefined).length,
    prorettype: procedure.returnType,
    proargtypes: argumentTypes,
    proargnames: scalar?.names,
    prosrc: procedure.name,
  };
}

/** Unlike a table's, a function's list is NULL while everyone may call it. */
function accessTo(routine: RoutineDefinition, environment: Environment): string[] | null {
  const [first, more] = routine.grants;
  if (first?.grantee === EVERYONE && !more) return null;
  const grants = [...routine.grants, { grantee: routine.owner, privileges: [] }];
  return accessList({ ...routine, grants }, environment);
}

function usersRow(routine: RoutineDefinition, environment: Environment): Row {
  const { parameters, defaults, aggregate, form } = routine;
  const inputs = inputsOf(routine);
  const variadic = inputs.find(({ mode }) => mode === 'variadic');
  const hasModes = parameters.some(({ mode }) => mode !== 'in');
  return {
    oid: routine.id,
    proname: routine.name,
    pronamespace: routine.schema,
    proowner: routine.owner,
    prolang: LANGUAGE_OIDS[routine.language],
    procost: routine.cost ?? (aggregate ? 1 : 100),
    prorows: routine.returnsSet ? 1000 : 0,
    provariadic: variadic ? oidOfDeclared(elementOf(variadic)) : 0,
    prokind: aggregate ? 'a' : 'f',
    proisstrict: routine.strict,
    proretset: routine.returnsSet,
    provolatile: routine.volatility.charAt(0),
    pronargs: inputs.length,
    pronargdefaults: defaults.length,
    prorettype: oidOfDeclared(routine.result),
    proargtypes: inputs.map(oidOfDeclared),
    proallargtypes: hasModes ? parameters.map(oidOfDeclared) : null,
    proargmodes: hasModes ? parameters.map(({ mode }) => MODES[mode]) : null,
    proargnames: parameters.some(({ name }) => name) ? parameters.map(({ name }) => name) : null,
    proargdefaults: defaults.map(({ sql }) => sql).join(', ') || null,
    prosrc: aggregate ? 'aggregate_dummy' : form ? '' : routine.body,
    prosqlbody: showParsedBody(routine, environment),
    proconfig: optionList(settingsOf(routine, environment)),
    proacl: accessTo(routine, environment),
  };
}

function aggregateRows({ catalog }: Environment): Row[] {
  const oidOf = (support?: SupportFunction) =>
    support && (support.id ?? procedures().find(({ name }) => name === support.name)?.oid);
  return catalog.current.all('function').flatMap(({ id, aggregate }) => {
    if (!aggregate) return [];
    return {
      aggfnoid: id,
      aggtransfn: oidOf(aggregate.transition),
      aggfinalfn: oidOf(aggregate.final),
      aggcombinefn: oidOf(aggregate.combine),
      aggtranstype: oidOfDeclared(aggregate.state),
      agginitval: aggregate.initial,
    };
  });
}

function describeOid(oid: number, environment: Environment) {
  const composite = compositeWithOid(oid, environment.catalog.current);
  if (composite) {
    const isArray = composite.id !== oid;
    const [schema, name] = [schemaName(composite.schema, environment), composite.name];
    return { data: isArray ? 'ARRAY' : 'USER-DEFINED', schema, name: isArray ? `_${name}` : name };
  }
  const type = typeOfOid(oid);
  return {
    data: type?.kind === 'array' ? 'ARRAY' : formatType(oid),
    name: type ? describeType(type).udt_name : formatType(oid),
  };
}

function standardRow(
  { oid, schema, name, returnType }: Pick<Procedure, 'oid' | 'schema' | 'name' | 'returnType'>,
  aggregates: boolean,
  environment: Environment,
): Row {
  const type = describeOid(returnType, environment);
  return {
    specific_schema: schema,
    specific_name: `${name}_${oid}`,
    routine_schema: schema,
    routine_name: name,
    routine_type: aggregates ? null : 'FUNCTION',
    data_type: type.data,
    type_udt_schema: type.schema,
    type_udt_name: type.name,
  };
}

function usableRoutines(environment: Environment) {
  return environment.catalog.current
    .all('function')
    .filter((routine) => mayUse(routine, environment))
    .map((routine) => ({ routine, schema: schemaName(routine.schema, environment) ?? '' }));
}

function standardRows(environment: Environment): Row[] {
  const own = usableRoutines(environment).map(({ routine, schema }) => {
    const { id: oid, name, language, aggregate, form } = routine;
    const returnType = oidOfDeclared(routine.result);
    return {
      ...standardRow({ oid, schema, name, returnType }, aggregate !== undefined, environment),
      routine_body: language === 'sql' ? 'SQL' : 'EXTERNAL',
      routine_definition: aggregate ? 'aggregate_dummy' : form ? '' : routine.body,
      external_language: language.toUpperCase(),
      is_deterministic: yesOrNo(routine.volatility === 'immutable'),
      is_null_call: yesOrNo(routine.strict),
    };
  });
  return [...procedures().map((each) => standardRow(each, isAggregate(each), environment)), ...own];
}

function parameterRows(environment: Environment): Row[] {
  const modes = { in: 'IN', variadic: 'IN', inout: 'INOUT', out: 'OUT', table: 'OUT' };
  return usableRoutines(environment).flatMap(({ routine, schema }) =>
    routine.parameters.map((parameter, place) => {
      const type = describeOid(oidOfDeclared(parameter), environment);
      const inputs = inputsOf(routine);
      const optional = inputs.slice(inputs.length - routine.defaults.length);
      return {
        specific_schema: schema,
        specific_name: `${routine.name}_${routine.id}`,
        ordinal_position: place + 1,
        parameter_mode: modes[parameter.mode],
        parameter_name: parameter.name || null,
        data_type: type.data,
        udt_schema: type.schema,
        udt_name: type.name,
        parameter_default: routine.defaults[optional.indexOf(parameter)]?.sql,
      };
    }),
  );
}

export const routines: readonly SystemTable[] = [
  table(
    'pg_language',
    2612,
    `oid:oid lanname:name lanowner:oid=${FIRST_ROLE_ID} lanispl lanpltrusted:bool=f lanplcallfoid
    laninline lanvalidator:oid=0 lanacl:text[]`,
    () =>
      Object.entries(LANGUAGE_OIDS).map(([lanname, oid]) => ({
        ...{ oid, lanname },
        lanispl: lanname in LANGUAGES,
        lanpltrusted: lanname !== 'internal',
      })),
  ),
  table(
    'pg_proc',
    OIDS.pg_proc,
    `oid:oid proname:name pronamespace:oid proowner:oid=${FIRST_ROLE_ID}
    prolang:oid=${LANGUAGE_OIDS.internal} procost:float4=1 prorows:float4=0 provariadic:oid
    prosupport:regproc=0 prokind:char prosecdef proleakproof proisstrict proretset:bool=f provolatile
    proparallel:char=s pronargs pronargdefaults:int2=0 prorettype:oid proargtypes:oidvector
    proallargtypes:oid[] proargmodes:char[] proargnames:text[] proargdefaults:text protrftypes:oid[]
    prosrc probin prosqlbody:text proconfig proacl:text[]`,
    (environment) => [
      ...procedures().map((each) => builtInRow(each, environment)),
      ...environment.catalog.current.all('function').map((each) => usersRow(each, environment)),
    ],
  ),
  table(
    'pg_aggregate',
    2600,
    `aggfnoid:regproc aggkind:char=n aggnumdirectargs:int2=0 aggtransfn aggfinalfn aggcombinefn
    aggserialfn aggdeserialfn aggmtransfn aggminvtransfn aggmfinalfn:regproc=0 aggfinalextra
    aggmfinalextra:bool=f aggfinalmodify aggmfinalmodify:char=r aggsortop aggtranstype:oid=0
    aggtransspace:int4=0 aggmtranstype:oid=0 aggmtransspace:int4=0 agginitval aggminitval:text`,
    aggregateRows,
  ),
];

export const standardRoutines: readonly SystemTable[] = [
  view(
    'routines',
    `specific_catalog:${CATALOG} specific_schema specific_name:name routine_catalog:${CATALOG}
    routine_schema routine_name:name routine_type data_type:varchar type_udt_catalog:${CATALOG}
    type_udt_schema:name=pg_catalog type_udt_name:name routine_body:varchar=EXTERNAL
    routine_definition external_name:varchar external_language:varchar=INTERNAL
    parameter_style:varchar=GENERAL is_deterministic:varchar=NO is_null_call:varchar
    security_type:varchar=INVOKER`,
    standardRows,
  ),
  view(
    'parameters',
    `specific_catalog:${CATALOG} specific_schema specific_name:name ordinal_position:int4
    parameter_mode:varchar parameter_name:name data_type:varchar udt_catalog:${CATALOG}
    udt_schema:name=pg_catalog udt_name:name parameter_default:varchar`,
    parameterRows,
  ),
];
