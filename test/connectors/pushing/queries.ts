/** Writes random queries over a source's tables, each of which has one right answer. */
import { Random } from '../../generator/random.ts';
import { BIG, DAYS, DECIMALS, FLOATS, INTEGERS, MOMENTS, quote, SIZES, WORDS } from './tables.ts';

const CONSTANTS = {
  integer: [...INTEGERS, ...BIG.slice(4), '2024', '4294967295', '1.5'],
  decimal: [...DECIMALS, '0.055', '1.01', '-2.68', '18446744073709551615'],
  float: [...FLOATS, 'NaN', '-0', 'Infinity'].map((value) => `'${value}'::float8`),
  text: [...WORDS, 'low', 'LOW', 'High', '1', '10.0.0.1', 'longer than any'].map(quote),
  date: [...DAYS, 'infinity', '0044-03-15 BC', '12000-01-01'].map((day) => `date '${day}'`),
  moment: [...MOMENTS, '2020-01-01 00:00:00.25', '2100-01-01', '-infinity'].map(quote),
  bool: ['true', 'false'],
};

const PATTERNS = [
  'a%',
  'A%',
  '_',
  '__',
  '%b',
  'a\\_b',
  'a\\%',
  '%\\\\',
  'a!',
  '[a]',
  'a*',
  '%s%',
  'a',
];

class Writer {
  #aliases = 0;

  /** `home` and `away` are two servers' names for one schema. `own` has the rows of its table `c`. */
  constructor(seed, { columns, home, away, own }) {
    this.random = new Random(seed);
    this.columns = Object.entries({ id: ['integer'], ...columns });
    Object.assign(this, { home, away, own });
  }

  kind() {
    return this.random.pick(this.columns)[1][0];
  }

  column(scope, kind) {
    const [name] = this.random.pick(this.columns.filter(([, [own]]) => own === kind));
    return `${this.random.pick(scope)}.${name}`;
  }

  constant(kind) {
    return this.random.oneIn(25) ? 'NULL' : this.random.pick(CONSTANTS[kind]);
  }

  value(scope, kind) {
    const { random } = this;
    const column = () => this.column(scope, kind);
    if (!random.oneIn(4)) return column();
    const small = () => `${random.pick(scope)}.${random.pick('k|id')}`;
    const moment = () => this.column(scope, random.pick('date|moment'));
    const own = {
      integer: [
        () => `(${small()} ${random.pick('+|-|*')} ${random.pick([small(), '3', '-2'])})`,
        () => `(${column()} ${random.pick('/|%')} ${random.pick('2|-3|7')})`,
        () => `(${column()} ${random.pick('+|-')} ${small()})`,
        () => `${column()}::${random.pick('int|bigint')}`,
        () => `length(${this.column(scope, 'text')})`,
      ],
      decimal: [
        () => `(${column()} ${random.pick('+|-|*')} ${random.pick([small(), '0.1', '2'])})`,
        () => `(${random.pick(scope)}.d ${random.pick('+|-|*')} ${random.pick(scope)}.d)`,
        () => `(- ${column()})`,
        () => `extract(${random.pick('year|month|day|quarter|dow')} FROM ${moment()})`,
      ],
      text: [
        () => `substr(${column()}, ${random.pick('1|2')}, 1)`,
        () => `left(${column()}, 2)`,
        () => `lower(${column()})`,
        () => `${column()}::${random.pick('text|varchar(1)|char(9)')}`,
      ],
      date: [() => `${this.column(scope, 'moment')}::date`],
      moment: [() => `date_trunc('${random.pick('year|month|day|hour')}', ${column()})`],
      bool: [() => `(${this.condition(scope, 0)})`],
    };
    return random.either(
      ...(own[kind] ?? []),
      () => `coalesce(${column()}, ${random.pick([column(), this.constant(kind)])})`,
      () =>
        `CASE WHEN ${this.condition(scope, 0)} THEN ${column()} ELSE ${this.constant(kind)} END`,
    );
  }

  condition(scope, depth = 2) {
    const { random } = this;
    const kind = this.kind();
    const value = () => this.value(scope, kind);
    const constant = () => this.constant(kind);
    const operator = () => random.pick('=|=|<>|<|<=|>|>=|IS DISTINCT FROM|IS NOT DISTINCT FROM');
    const inner = () => this.condition(scope, depth - 1);
    const maybeNot = () => random.pick('|NOT ');
    const versusConstant = () => `${value()} ${operator()} ${constant()}`;
    return random.either(
      versusConstant,
      versusConstant,
      () => `${constant()} ${operator()} ${value()}`,
      () => `${value()} ${operator()} ${value()}`,
      () => `${value()} ${maybeNot()}IN (${random.several(2, 5, constant)})`,
      () => `${value()} IS ${maybeNot()}NULL`,
      () => `${this.value(scope, 'text')} ${maybeNot()}LIKE ${quote(random.pick(PATTERNS))}`,
      kind === 'bool' && value,
      depth > 0 && (() => `(${inner()} OR ${inner()})`),
      depth > 0 && (() => `(${inner()} AND ${inner()} OR ${inner()})`),
      depth > 0 && (() => `NOT (${inner()})`),
    );
  }

  /** A table with its alias, and the alias. */
  table(isFirst) {
    const { random } = this;
    const alias = `t${++this.#aliases}`;
    const name = random.pick(Object.keys(SIZES));
    const home = `${this.home}.${name}`;
    const isElsewhere = random.oneIn(isFirst ? 8 : 4);
    const table = isElsewhere ? random.pick([this.own, `${this.away}.${name}`]) : home;
    if (!random.oneIn(8)) return [`${table} ${alias}`, alias];
    const rest = random.pick(['WHERE k > 1', 'ORDER BY id DESC LIMIT 7', 'ORDER BY s, id LIMIT 9']);
    return [`(SELECT * FROM ${table} ${rest}) ${alias}`, alias];
  }

  link(scope, alias) {
    const { random } = this;
    const kind = this.kind();
    const [name] = random.pick(this.columns);
    const other = random.pick(scope);
    return random.either(
      () => `${other}.${random.pick('k|id')} = ${alias}.id`,
      () => `${other}.${name} = ${alias}.${name}`,
      () => `${this.value(scope, kind)} = ${this.value([alias], kind)}`,
    );
  }

  subquery(scope) {
    const { random } = this;
    const [table, alias] = this.table();
    const kind = random.pick('integer|decimal|text|date');
    const own = random.oneIn(2) ? 'true' : this.condition([alias], 0);
    const maybeNot = random.pick('|NOT ');
    const rows = (item) => `(SELECT ${item} FROM ${table} WHERE ${own})`;
    const [outer, inner] = [this.value(scope, kind), this.value([alias], kind)];
    return random.either(
      () => `${maybeNot}EXISTS (SELECT FROM ${table} WHERE ${this.link(scope, alias)} AND ${own})`,
      () => `${outer} ${maybeNot}IN ${rows(inner)}`,
      () => `${outer} ${random.pick('=|<')} ${rows(`max(${inner})`)}`,
    );
  }

  from() {
    const { random } = this;
    const [first, alias] = this.table(true);
    const scope = [alias];
    let sql = first;
    for (let joins = random.pick([0, 0, 0, 1, 1, 2, 3]); joins > 0; joins--) {
      const [table, next] = this.table();
      const type = random.pick('JOIN|JOIN|JOIN|LEFT JOIN|LEFT JOIN|RIGHT JOIN|FULL JOIN');
      const more = random.oneIn(4) ? ` AND ${this.condition([...scope, next], 0)}` : '';
      sql += ` ${type} ${table} ON ${this.link(scope, next)}${more}`;
      scope.push(next);
    }
    const conditions = [
      ...(random.oneIn(3) ? [] : [this.condition(scope)]),
      ...(random.oneIn(4) ? [this.subquery(scope)] : []),
    ];
    return { scope, sql: conditions.length > 0 ? `${sql} WHERE ${conditions.join(' AND ')}` : sql };
  }

  /** Its SQL, and the kind of its result. */
  aggregate(scope) {
    const { random } = this;
    const only = random.oneIn(5) ? ` FILTER (WHERE ${this.condition(scope, 0)})` : '';
    const kind = this.kind();
    const number = random.pick('integer|decimal');
    const distinct = random.pick('|||DISTINCT ');
    const extreme = random.pick(kind === 'bool' ? 'bool_and|bool_or' : 'min|max');
    return random.either(
      () => [`count(*)${only}`, 'integer'],
      () => [`count(${random.pick('|DISTINCT ')}${this.value(scope, kind)})${only}`, 'integer'],
      () => [
        `${random.pick('sum|sum|avg')}(${distinct}${this.value(scope, number)})${only}`,
        number,
      ],
      () => [`${extreme}(${this.value(scope, kind)})${only}`, kind],
    );
  }

  query() {
    const { random } = this;
    const { scope, sql: from } = this.from();
    const values = (least, most) =>
      random.several(least, most, () => this.value(scope, this.kind()));
    const isGrouped = random.oneIn(2);
    const keys = isGrouped ? values(0, 2) : values(1, 3);
    const calls = isGrouped ? random.several(1, 3, () => this.aggregate(scope)) : [];
    const outputs = [...keys, ...calls.map(([sql]) => sql)];
    let sql = `SELECT ${!isGrouped && random.oneIn(3) ? 'DISTINCT ' : ''}${outputs.join(', ')} FROM ${from}`;
    if (isGrouped && keys.length > 0) sql += ` GROUP BY ${keys.map((_, place) => place + 1)}`;
    if (isGrouped && random.oneIn(3)) {
      const [call, kind] = this.aggregate(scope);
      sql += ` HAVING ${call} ${random.pick('>|<=|=|<>')} ${this.constant(kind)}`;
    }
    if (random.oneIn(2)) return { sql, isOrdered: false };
    const order = outputs.map(
      (_, place) =>
        `${outputs.length - place} ${random.pick('ASC|DESC|NULLS FIRST|DESC NULLS LAST')}`,
    );
    const offset = random.pick('|| OFFSET 2');
    return {
      sql: `${sql} ORDER BY ${order} LIMIT ${random.pick('1|3|10')}${offset}`,
      isOrdered: true,
    };
  }
}

export function generate(seed, tables) {
  return new Writer(seed, tables).query();
}
