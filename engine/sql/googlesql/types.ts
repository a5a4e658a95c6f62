/** Reads GoogleSQL's type names. */
import { foldName, hook, mark, quoteText, type Reader } from './reader.ts';

export interface Type {
  /** For a declaration. A `STRUCT` has its fields as modifiers, which stored SQL cannot keep. */
  readonly name: string;
  /** An expression of the type, by which a hook learns of it. */
  readonly sample: string;
  readonly element?: Type;
}

const NAMES = new Map(
  Object.entries({
    int8: 'INT64 INT INTEGER BIGINT SMALLINT TINYINT BYTEINT',
    int4: 'INT32',
    float8: 'FLOAT64 DOUBLE',
    float4: 'FLOAT32 FLOAT',
    numeric: 'NUMERIC DECIMAL',
    bool: 'BOOL BOOLEAN',
    text: 'STRING',
    bytea: 'BYTES',
    date: 'DATE',
    time: 'TIME',
    timestamp: 'DATETIME',
    timestamptz: 'TIMESTAMP',
    interval: 'INTERVAL',
    jsonb: 'JSON',
    uuid: 'UUID',
  }).flatMap(([ours, theirs]) => theirs.split(' ').map((name) => [name, ours])),
);

function readScalarName(reader: Reader): string {
  reader.refuse('BIGNUMERIC', 'BIGDECIMAL', 'GEOGRAPHY', 'RANGE', 'UINT32', 'UINT64');
  const name = NAMES.get(reader.peek().key);
  if (!name) return reader.path().map(foldName).join('.');
  reader.next();
  if (!reader.sees('(') || (/^(text|bytea)$/.test(name) && reader.take('(', 'MAX', ')')))
    return name;
  if (name !== 'text' && name !== 'numeric') throw reader.unsupported('a length for this type');
  const sizes = reader.bracketed(() => {
    if (reader.peek().kind !== 'number') throw reader.unexpected();
    return reader.next().text;
  });
  return `${name === 'text' ? 'varchar' : name}(${sizes.join(', ')})`;
}

/** The fields of `STRUCT<…>`, from its opening bracket. */
export function readFields(reader: Reader): { name: string; type: Type }[] {
  return reader.bracketed(() => {
    const isNamed = reader.seesName && /^(word|name)$/.test(reader.peek(1).kind);
    return { name: isNamed ? reader.name() : '', type: reader.nested(() => readType(reader)) };
  }, ['<', '>']);
}

export function readType(reader: Reader): Type {
  const start = reader.peek();
  if (reader.take('STRUCT')) {
    const fields = readFields(reader);
    if (fields.length === 0) throw reader.unsupported('a STRUCT with no fields', start);
    const spell = (value: (type: Type) => string) =>
      hook('struct', ...fields.flatMap(({ name, type }) => [quoteText(name), value(type)]));
    return { name: spell(({ name }) => `NULL::${name}`), sample: spell(({ sample }) => sample) };
  }
  if (reader.take('ARRAY', '<')) {
    const element = reader.nested(() => readType(reader));
    if (element.element) throw reader.unsupported('an array of arrays', start);
    reader.expect('>');
    return {
      name: `${element.name}[]`,
      sample: `ARRAY[${element.sample}]`,
      element,
    };
  }
  const name = mark(start) + readScalarName(reader);
  return { name, sample: `NULL::${name}` };
}
