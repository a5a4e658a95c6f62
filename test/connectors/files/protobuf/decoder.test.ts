/** Random schemas and messages, encoded by protobufjs, must decode to what went in. */
import assert from 'node:assert/strict';
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import protobuf from 'protobufjs';
import { readProtos } from '../../../../connectors/files/protobuf/schema.ts';
import { Decoder } from '../../../../engine/protobuf/decoder.ts';
import { WireFault } from '../../../../engine/protobuf/wire.ts';
import { effort } from '../../../support/effort.ts';

const same = (value) => value;
const whole = (min, max) => fc.bigInt({ min, max });
const int32 = { values: fc.integer(), zero: 0 };
const uint32 = { values: whole(0n, 2n ** 32n - 1n), zero: 0n, send: Number };
const int64 = { values: whole(-(2n ** 63n), 2n ** 63n - 1n), zero: 0n, send: String };
const uint64 = { values: whole(0n, 2n ** 64n - 1n), zero: 0n, send: String };
const text = fc.string({ unit: 'binary' }).map((each) => each.replaceAll('\0', ''));
const KEYS = {
  ...{ int32, sint32: int32, sfixed32: int32, uint32, fixed32: uint32 },
  ...{ int64, sint64: int64, sfixed64: int64, uint64, fixed64: uint64 },
  bool: { values: fc.boolean(), zero: false },
  string: { values: text.filter((each) => each !== '__proto__'), zero: '' },
};
const SCALARS = {
  ...KEYS,
  double: { values: fc.double(), zero: 0 },
  float: { values: fc.float(), zero: 0 },
  bytes: { values: fc.uint8Array().map((bytes) => Buffer.from(bytes)), zero: Buffer.alloc(0) },
  Colour: { values: fc.constantFrom('NONE', 'RED', 'DARK'), zero: 'NONE' },
};

/** A message is a list of fields. A field's type is a scalar's name, or another such list. */
function messages(depth) {
  const scalar = fc.constantFrom(...Object.keys(SCALARS));
  const field = fc.record({
    number: fc.oneof(
      fc.integer({ min: 1, max: 18 }),
      fc.integer({ min: 20_000, max: 2 ** 29 - 1 }),
    ),
    type: depth > 0 ? fc.oneof(scalar, messages(depth - 1)) : scalar,
    label: fc.constantFrom(
      'plain',
      'optional',
      'oneof',
      'oneof',
      'packed',
      'unpacked',
      'map',
      'group',
    ),
    key: fc.constantFrom(...Object.keys(KEYS)),
  });
  return fc.uniqueArray(field, { minLength: 1, maxLength: 6, selector: ({ number }) => number });
}

const isList = ({ label }) => label.endsWith('packed');
const isMessage = ({ type }) => Array.isArray(type);

function declare(fields, syntax) {
  const nested = [];
  const lines = (isOneof) =>
    fields.flatMap((field) => {
      const { number, type, label, key } = field;
      if ((label === 'oneof') !== isOneof) return [];
      if (
        label === 'group' &&
        isMessage(field) &&
        syntax === 2 &&
        type.every((each) => each.label !== 'oneof')
      )
        return `optional group F${number} = ${number} { ${declare(type, syntax)} }`;
      if (isMessage(field)) nested.push(`message M${number} { ${declare(type, syntax)} }`);
      const name = isMessage(field) ? `M${number}` : type;
      const tail = `f${number} = ${number}`;
      if (label === 'map') return `map<${key}, ${name}> ${tail};`;
      const mayPack = !isMessage(field) && type !== 'string' && type !== 'bytes';
      if (isList(field))
        return `repeated ${name} ${tail}${mayPack ? ` [packed = ${label === 'packed'}]` : ''};`;
      const isBare = isOneof || (syntax === 3 && label !== 'optional');
      return `${isBare ? '' : 'optional '}${name} ${tail};`;
    });
  const [members, others] = [lines(true), lines(false)];
  const oneof = members.length > 0 ? `oneof choice { ${members.join(' ')} }` : '';
  return [...nested, oneof, ...others].join('\n');
}

/** A value for each field, where `undefined` is one that is not sent. */
function valuesOf(fields, syntax) {
  const columns = fields.map((field) => {
    const one = isMessage(field) ? valuesOf(field.type, syntax) : SCALARS[field.type].values;
    if (isList(field)) return fc.array(one, { maxLength: 3 });
    if (field.label === 'map')
      return fc.uniqueArray(fc.tuple(KEYS[field.key].values, one), {
        maxLength: 3,
        selector: ([key]) => key,
      });
    // An encoder leaves out a zero that has no presence, so it could not be seen to overwrite.
    const isLeftOut = (value) =>
      isImplicit(field, syntax) &&
      (value === 0 || value === SCALARS[field.type].zero || value.length === 0);
    return fc.option(
      one.filter((value) => !isLeftOut(value)),
      { nil: undefined, freq: 3 },
    );
  });
  const isRival = (values, place) =>
    fields[place].label === 'oneof' &&
    fields.some(
      ({ label }, other) => label === 'oneof' && other < place && values[other] !== undefined,
    );
  return fc
    .tuple(...columns)
    .map((values) => values.map((value, place) => (isRival(values, place) ? undefined : value)));
}

function isImplicit(field, syntax) {
  return syntax === 3 && !isMessage(field) && ['plain', 'group'].includes(field.label);
}

function sent(fields, values) {
  const entries = fields.map((field, place) => {
    const one = (value) =>
      isMessage(field) ? sent(field.type, value) : (SCALARS[field.type].send ?? same)(value);
    const value = values[place];
    if (value === undefined) return [];
    if (field.label === 'map')
      return [
        [`f${field.number}`, Object.fromEntries(value.map(([key, item]) => [key, one(item)]))],
      ];
    return [[`f${field.number}`, isList(field) ? value.map(one) : one(value)]];
  });
  return Object.fromEntries(entries.flat());
}

/** The model of two messages end to end. */
function merged(fields, first, second) {
  const choosesAgain = fields.some(
    ({ label }, place) => label === 'oneof' && second[place] !== undefined,
  );
  return fields.map((field, place) => {
    const [a, b] = [first[place], second[place]];
    if (field.label === 'map') return [...new Map([...a, ...b])];
    if (isList(field)) return [...a, ...b];
    if (b === undefined) return field.label === 'oneof' && choosesAgain ? undefined : a;
    return isMessage(field) && a ? merged(field.type, a, b) : b;
  });
}

/** Both sides are brought to this form: by field number, with maps in order. */
function expected(fields, values, syntax, isWanted) {
  const entries = fields.map((field, place) => {
    const one = (value) =>
      isMessage(field) ? expected(field.type, value, syntax, isWanted) : value;
    const value = values[place];
    if (!isWanted(field.number)) return null;
    if (field.label === 'map') return new Map(value.map(([key, item]) => [key, one(item)]));
    if (isList(field)) return value.map(one);
    if (value !== undefined) return one(value);
    return isImplicit(field, syntax) ? SCALARS[field.type].zero : null;
  });
  return Object.fromEntries(entries.map((value, place) => [fields[place].number, value]));
}

function decoded(layout, record) {
  const one = ({ message }, value) => {
    if (value instanceof Uint8Array) return Buffer.from(value);
    return message && value ? decoded(message, value) : value;
  };
  const entries = layout.fields.map((field, place) => {
    const value = record[place];
    if (value === null || !field.collection) return [field.number, one(field, value)];
    if (field.collection === 'list') return [field.number, value.map((item) => one(field, item))];
    const map = new Map(value.map(([key, item]) => [key, one(field.message.fields[1], item)]));
    assert.equal(map.size, value.length);
    return [field.number, map];
  });
  return Object.fromEntries(entries);
}

function layoutOf(messages, name) {
  const fields = messages
    .get(name)
    .fields.map((field) => ({ ...field, message: field.of && layoutOf(messages, field.of) }));
  return { name, fields };
}

function wantedOf({ fields }, isWanted) {
  const inner = ({ message }) => (message ? wantedOf(message, isWanted) : 'all');
  const parts = fields.map((field) => {
    if (!isWanted(field.number)) return undefined;
    return field.collection === 'map'
      ? { fields: { 1: inner(field.message.fields[1]) } }
      : inner(field);
  });
  return { fields: { ...parts } };
}

describe('the decoder of Protocol Buffers', () => {
  let directory;
  before(() => (directory = realpathSync(mkdtempSync(join(tmpdir(), 'pitlane-protos-')))));
  after(() => rmSync(directory, { recursive: true }));

  async function load(source) {
    const path = join(directory, 'test.proto');
    writeFileSync(path, source);
    const bounds = { allowedDirectories: [directory], privateDirectories: [] };
    const { messages } = await readProtos(bounds, [path], [], new AbortController().signal);
    return layoutOf(messages, 'Top');
  }

  it('gives back what was encoded, whole, pruned and merged, and survives damage', async () => {
    const cases = fc.tuple(messages(2), fc.constantFrom(2, 3)).chain(([fields, syntax]) => {
      const pairs = fc.array(fc.tuple(valuesOf(fields, syntax), valuesOf(fields, syntax)), {
        minLength: 4,
        maxLength: 4,
      });
      return fc.tuple(fc.constant(fields), fc.constant(syntax), pairs, fc.nat(), fc.nat(255));
    });
    const property = fc.asyncProperty(cases, async ([fields, syntax, pairs, dice, byte]) => {
      const source = `syntax = "proto${syntax}"; enum Colour { NONE = 0; RED = 1; DARK = -7; } message Top { ${declare(fields, syntax)} }`;
      const layout = await load(source);
      const type = protobuf.parse(source, { keepCase: true }).root.resolveAll().lookupType('Top');
      const encode = (values) => type.encode(type.fromObject(sent(fields, values))).finish();
      const isWanted = (number) => (number + dice) % 3 > 0;
      const [all, some] = [new Decoder(layout), new Decoder(layout, wantedOf(layout, isWanted))];
      for (const [first, second] of pairs) {
        const both = Buffer.concat([encode(first), encode(second)]);
        for (const [bytes, values] of [
          [encode(first), first],
          [both, merged(fields, first, second)],
        ]) {
          assert.deepEqual(
            decoded(layout, all.decode(bytes)),
            expected(fields, values, syntax, () => true),
          );
          assert.deepEqual(
            decoded(layout, some.decode(bytes)),
            expected(fields, values, syntax, isWanted),
          );
        }
        both[dice % both.length] = byte;
        try {
          all.decode(both, 0, both.length - Math.min(both.length, dice % 2));
        } catch (error) {
          assert.ok(error instanceof WireFault && error.offset <= both.length, error);
        }
      }
    });
    await fc.assert(property, { seed: 11, numRuns: effort(12, 1000) });
  });

  it('reads defaults exactly', async () => {
    const layout = await load(String.raw`message Top {
      optional uint64 a = 1 [default = 18446744073709551615]; // [default = 1]
      optional sint64 b = 2 [deprecated = true, default = -0x7fffffffffffffff /* ] */];
      optional bytes c = 3 [default = "\377abc" '\x00'];
      optional bytes d = 4 [default = "abcd"];
      optional string e = 5 [default = "\303\251 é \u00e9 // \"default = 1]"];
      optional float f = 6 [default = 0.1];
      optional double g = 7 [default = -inf];
      optional int32 default = 8 [default = 010];
      enum E { option allow_alias = true; X = 3; Y = 4; Z = 4; }
      optional E h = 9 [default = Z];
      optional bool i = 10 [default = true];
      optional E j = 11;
    }`);
    assert.deepEqual(new Decoder(layout).decode(Buffer.alloc(0)), [
      2n ** 64n - 1n,
      1n - 2n ** 63n,
      Buffer.from('ff61626300', 'hex'),
      Buffer.from('abcd'),
      'é é é // "default = 1]',
      Math.fround(0.1),
      -Infinity,
      8,
      'Y',
      true,
      null,
    ]);
    await assert.rejects(
      load('message Top { optional int32 a = 1 [default = 2147483648]; }'),
      /cannot have the default/,
    );
  });

  it("follows an edition's features, and the language's scopes", async () => {
    const layout = await load(`edition = "2023"; option features.field_presence = IMPLICIT;
      message Part { int32 outer = 1; }
      message Top {
        message Box { message Part { string inner = 1; } }
        int32 a = 1;
        int32 b = 2 [features.field_presence = EXPLICIT];
        Part c = 3 [features.message_encoding = DELIMITED];
        extensions 10 to 20;
      }
      extend Top { int32 more = 10; }`);
    assert.deepEqual(new Decoder(layout).decode(Buffer.from('1b08071c5002', 'hex')), [
      0,
      null,
      [7],
      2,
    ]);
  });

  it('bounds the values that a few bytes can make', async () => {
    const wide = Array.from({ length: 1000 }, (_, place) => `int32 f${place} = ${place + 1};`);
    const layout = await load(
      `syntax = "proto3"; message Top { repeated W w = 1; } message W { ${wide.join('')} }`,
    );
    const decoder = Object.assign(new Decoder(layout), { values: 2 ** 24 - 10_000 });
    assert.throws(
      () => decoder.decode(Buffer.from('0a00'.repeat(10), 'hex')),
      /over 16777216 values/,
    );
  });
});
