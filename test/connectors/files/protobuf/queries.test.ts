/** Loading `.proto` files, and querying messages in files and in columns. */
import assert from 'node:assert/strict';
import { mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import protobuf from 'protobufjs';
import { IS_LONG } from '../../../support/effort.ts';
import { startServer } from '../../../support/server.ts';

const MONEY =
  'syntax = "proto3"; package base; message Money { int64 cents = 1; string currency = 2; }';
const SHOP = `syntax = "proto3"; package acme.shop;
  import "base/money.proto";
  import "google/protobuf/descriptor.proto";
  ${['timestamp', 'duration', 'wrappers', 'struct', 'empty'].map((name) => `import "google/protobuf/${name}.proto";`).join('')}
  extend google.protobuf.FieldOptions { string unit = 50000; }
  enum Status { NEW = 0; PAID = 1; }
  message Order {
    message Item { string sku = 1; int32 quantity = 2 [(unit) = "each"]; base.Money price = 3; }
    uint64 id = 1;
    string customer = 2;
    repeated Item items = 3;
    map<string, int32> tags = 4;
    Status status = 5;
    oneof payment { string card = 6; bool cash = 7; }
    google.protobuf.Timestamp placed = 8;
    google.protobuf.Int32Value rating = 9;
    google.protobuf.Duration wait = 10;
    google.protobuf.Struct extra = 11;
    google.protobuf.Empty gift = 12;
  }
  message Tree { string label = 1; repeated Tree children = 2; }`;

const ORDERS = [
  {
    id: '18446744073709551615',
    customer: 'Zoë',
    status: 'PAID',
    card: '4242',
    tags: { rush: 1 },
    items: [
      { sku: 'nut', quantity: 3, price: { cents: 50, currency: 'EUR' } },
      { sku: 'bolt', quantity: 1 },
    ],
    placed: { seconds: 1_700_000_000, nanos: 123_456_789 },
    rating: {},
    wait: { seconds: -90, nanos: -5e8 },
    gift: {},
    extra: {
      fields: {
        a: {
          listValue: { values: [{ numberValue: 1.5 }, { nullValue: 0 }, { stringValue: 'x' }] },
        },
        b: { boolValue: false },
      },
    },
  },
  { id: 2, customer: 'Bob', cash: false, status: 9, items: [{ sku: 'nut', quantity: 4 }] },
  {},
];

describe('Protocol Buffers', () => {
  let server, root, orders;
  const path = (name) => join(server.files, name);
  function put(name, content) {
    mkdirSync(dirname(path(name)), { recursive: true });
    writeFileSync(path(name), content);
    return path(name);
  }
  function encode(name, value, method = 'encode') {
    const type = root.lookupType(name);
    return Buffer.from(type[method](type.fromObject(value)).finish());
  }
  const stream = (values) =>
    Buffer.concat(values.map((value) => encode('Order', value, 'encodeDelimited')));
  const read = (file, more = '') => `read_protobuf('${file}', message => 'acme.shop.Order'${more})`;
  const bytea = (bytes) => `'\\x${bytes.toString('hex')}'::bytea`;
  async function gives(sql, rows, settings = {}) {
    for (const mode of ['central', 'distributed'])
      assert.deepEqual(
        await server.rows(sql, { settings: { ...settings, execution_mode: mode } }),
        rows,
        sql,
      );
  }
  async function fails(sql, code, pattern) {
    const error = await server.error(sql);
    assert.equal(error.code, code, `${sql}: ${error.message}`);
    assert.match(`${error.message}\n${error.hint}`, pattern);
  }
  const explain = async (sql) => (await server.rows(`EXPLAIN ${sql}`)).join('\n');

  before(async () => {
    server = await startServer(IS_LONG ? {} : { flags: ['--workers', '1'] });
    put('protos/base/money.proto', MONEY);
    await server.query(`CALL load_proto('${put('protos/acme/shop.proto', SHOP)}')`);
    root = new protobuf.Root();
    for (const name of ['timestamp', 'duration', 'wrappers', 'struct', 'empty'])
      root.addJSON(protobuf.common.get(`google/protobuf/${name}.proto`).nested);
    for (const source of [MONEY, SHOP.replace(/extend.*/, '')]) protobuf.parse(source, root);
    orders = read(put('orders.pb', stream(ORDERS)));
    const rows = ORDERS.map((order, place) => `(${place}, ${bytea(encode('Order', order))})`);
    await server.query(
      `CREATE TABLE log (n int PRIMARY KEY, body bytea); INSERT INTO log VALUES ${rows}, (3, NULL)`,
    );
    // Everything below works from the catalog alone.
    rmSync(path('protos'), { recursive: true });
    if (IS_LONG) await server.restart();
  });
  after(() => server.stop());

  it('gives each kind of field its type, from a file and from a column', async () => {
    const list =
      'id::text, customer, items, tags, status, card, cash, placed, rating, wait::text, extra, gift';
    const nut = (quantity, price) => ({ sku: 'nut', quantity, price });
    const rows = [
      [
        '18446744073709551615',
        'Zoë',
        [nut(3, { cents: 50, currency: 'EUR' }), { sku: 'bolt', quantity: 1, price: null }],
        [{ key: 'rush', value: 1 }],
        'PAID',
        '4242',
        null,
        '2023-11-14T22:13:20.123456+00:00',
        0,
        '-00:01:30.5',
        { a: [1.5, null, 'x'], b: false },
        true,
      ],
      ['2', 'Bob', [nut(4, null)], [], '9', null, false, null, null, null, null, null],
      ['0', '', [], [], 'NEW', null, null, null, null, null, null, null],
    ];
    await gives(`SELECT ${list} FROM ${orders} ORDER BY customer DESC`, rows);
    await gives(`SELECT ${list} FROM (SELECT n, (body::acme.shop.Order).* FROM log) o ORDER BY n`, [
      ...rows,
      Array(12).fill(null),
    ]);
    await gives(`SELECT (body::"acme.shop.Order").customer FROM log WHERE n = 1`, [['Bob']]);
  });

  it('decodes only the fields used, and shows them', async () => {
    // The customer is not UTF-8, and neither is the item's sku.
    const bytes = Buffer.from('0807' + '1201ff' + '1a05' + '0a01ff' + '1004', 'hex');
    const file = read(put('partly.pb', bytes), ", framing => 'single'");
    await server.query(`CREATE TABLE partly AS SELECT ${bytea(bytes)} AS body`);
    const fromFile = `SELECT id, i.quantity FROM ${file}, unnest(items) i`;
    const fromColumn =
      'SELECT (body::acme.shop.order).id, ((body::acme.shop.order).items[1]).quantity FROM partly';
    for (const sql of [fromFile, fromColumn]) await gives(sql, [[7, 4]]);
    assert.match(await explain(fromFile), /Scan files .*partly.pb \(id, items\{quantity\}\)/);
    assert.match(await explain(fromColumn), /acme.shop.Order\(body\)\{id, items\{quantity\}\}/);
    await fails(
      `SELECT customer FROM ${file}`,
      '22021',
      /partly.pb", at byte 4: field acme.shop.Order.customer is not valid UTF-8/,
    );
    await fails(
      'SELECT body::acme.shop.order FROM partly',
      '22021',
      /a value as acme.shop.Order, at byte 4/,
    );
  });

  it('decodes a recursive message a level at a time', async () => {
    const tree = encode('Tree', {
      label: 'a',
      children: [{ label: 'b', children: [{ label: 'c' }] }, { label: 'd' }],
    });
    await gives(
      `WITH RECURSIVE walk (node, depth) AS (
         SELECT ${bytea(tree)}::acme.shop.Tree, 0
         UNION ALL SELECT child::acme.shop.Tree, depth + 1 FROM walk, unnest((node).children) child)
       SELECT (node).label, depth FROM walk ORDER BY 1`,
      [
        ['a', 0],
        ['b', 1],
        ['c', 2],
        ['d', 1],
      ],
    );
  });

  it('reads globs, partitions, gzip, and a file in several splits', async () => {
    put('days/day=1/a.pb', stream(ORDERS));
    put('days/day=2/b.pb.gz', gzipSync(stream([{ id: 5 }])));
    put('days/day=3/empty.pb', '');
    await gives(
      `SELECT day, count(*), min(id) FROM ${read(path('days/*/*'))} GROUP BY 1 ORDER BY 1`,
      [
        [1, 3, 0],
        [2, 1, 5],
      ],
    );
    if (!IS_LONG) return;
    const many = Array.from({ length: 5000 }, (_, id) => ({
      id,
      customer: 'x'.repeat(id === 4000 ? 1_500_000 : 400),
    }));
    const big = read(put('big.pb', stream(many)));
    await gives(
      `SELECT count(*), sum(id), sum(length(customer)) FROM ${big}`,
      [[5000, 12_497_500, 4999 * 400 + 1_500_000]],
      { task_rows: '100' },
    );
    await gives(`SELECT count(*) FROM ${big}`, [[5000]], { task_rows: '100' });
    await gives(`SELECT id FROM ${big} LIMIT 2`, [[0], [1]]);
  });

  it('serves foreign tables and COPY FROM, by the names of fields', async () => {
    const file = path('orders.pb');
    await server.query(`
      CREATE FOREIGN TABLE every () SERVER files OPTIONS (path '${file}', message 'acme.shop.Order');
      CREATE FOREIGN TABLE few (status text, who varchar OPTIONS (column_name 'customer'), customer text)
        SERVER files OPTIONS (path '${file}', format 'protobuf', message 'acme.shop.Order');
      CREATE TABLE kept (items acme.shop.Order.Item[], customer text) USING procella;
      COPY kept FROM '${file}' (FORMAT protobuf, MESSAGE 'acme.shop.Order')`);
    for (const table of ['every', 'kept'])
      await gives(
        `SELECT i.sku, sum(i.quantity) FROM ${table}, unnest(items) i GROUP BY 1 ORDER BY 1`,
        [
          ['bolt', 1],
          ['nut', 7],
        ],
      );
    assert.match(await explain('SELECT items[1].sku FROM every'), /\(items\{sku\}\)/);
    await gives("SELECT * FROM few WHERE status = 'PAID'", [['PAID', 'Zoë', 'Zoë']]);
    await fails(
      `COPY log FROM '${file}' (FORMAT protobuf, MESSAGE 'acme.shop.Order')`,
      '22P04',
      /has no column "n"/,
    );
    await fails(`COPY kept TO '${file}' (FORMAT protobuf)`, '0A000', /COPY TO in format protobuf/);
    await fails(
      `SELECT * FROM read_protobuf('${file}', message => 'Order')`,
      '42704',
      /such as "acme.shop.Order"/,
    );
    await fails(`SELECT * FROM read_protobuf('${file}')`, '22023', /"message"/);
  });

  it('answers in GoogleSQL: paths, joins and subqueries over repeated fields, and NEW', async () => {
    const settings = { dialect: 'googlesql' };
    const define = `DEFINE TABLE Orders(format = 'protobuf', path = '${path('orders.pb')}', message = 'acme.shop.Order');`;
    const cases = [
      [
        `${define} SELECT o.Customer, i.price.cents FROM Orders o, o.items i WHERE i.sku = 'nut' ORDER BY 1`,
        [
          ['Bob', null],
          ['Zoë', 50],
        ],
      ],
      [
        `${define} SELECT (SELECT SUM(quantity) FROM UNNEST(o.items)) FROM Orders o WHERE EXISTS (SELECT 1 FROM o.tags t WHERE t.key = 'rush')`,
        [[4]],
      ],
      [
        'SELECT CAST(body AS acme.shop.Order).items[SAFE_OFFSET(1)].sku FROM log ORDER BY n',
        [['bolt'], [null], [null], [null]],
      ],
      [
        "SELECT SAFE_CAST(body || IF(n = 0, b'\\x12\\x01\\xff', b'') AS acme.shop.Order).status FROM log ORDER BY n",
        [[null], ['9'], ['NEW'], [null]],
      ],
      [
        "SELECT NEW acme.shop.Order.Item('nut' AS SKU, NEW base.Money(n AS cents, NULL AS currency) AS price) FROM log WHERE n = 2",
        [[{ sku: 'nut', quantity: 0, price: { cents: 2, currency: '' } }]],
      ],
      [
        'SELECT NEW acme.shop.Order([NEW acme.shop.Order.Item()] AS items, [] AS tags).items',
        [[[{ sku: '', quantity: 0, price: null }]]],
      ],
    ];
    for (const [sql, rows] of cases) await gives(sql, rows, settings);
    await server.query(`CALL load_proto(['${put('g.proto', MONEY)}'], replace => true)`, {
      settings,
    });
    for (const [fields, code] of [
      ['1 AS nothing', '42703'],
      ["'1' AS card, true AS cash", '42701'],
      ['1', '42601'],
    ])
      assert.equal(
        (await server.error(`SELECT NEW acme.shop.Order(${fields})`, { settings })).code,
        code,
      );
  });

  it('names the file and offset of damage', async () => {
    const nest = (depth) =>
      depth === 0 ? { boolValue: true } : { listValue: { values: [nest(depth - 1)] } };
    protobuf.util.recursionLimit *= 2;
    const deep = encode('Order', { extra: { fields: { a: nest(55) } } }, 'encodeDelimited');
    protobuf.util.recursionLimit /= 2;
    const cases = [
      [
        '0508',
        '22P03',
        /byte 3: a message has a length of 5, with only 1 bytes left[^]*framing 'single'/,
      ],
      ['ffffffffffffff01', '22P03', /byte 3: a message has a length of \d{15}/],
      ['80', '22P03', /byte 3: a number is cut short/],
      ['0312ff7f', '22P03', /byte 5: a field has a length of 16383/],
      [`0c08${'80'.repeat(10)}01`, '22P03', /byte 5: a number is longer than 10 bytes/],
      ['020001', '22P03', /byte 4: a field has no valid number/],
      ['017f', '22P03', /byte 4: a field has the unknown wire type 7/],
      ['021001', '22P03', /byte 4: field acme.shop.Order.customer is encoded as a varint/],
      ['017b', '22P03', /byte 4: a group has no end/],
      ['03120100', '22021', /byte 6: .* zero byte/],
      ['09420708ffffffffff7f', '22008', /byte 4: field acme.shop.Order.placed is out of range/],
      [`70${'7b'.repeat(112)}`, '54000', /byte 104: messages nest over 100 deep/],
      [deep.toString('hex'), '54000', /messages nest over 100 deep/],
    ];
    for (const [place, [hex, code, pattern]] of cases.entries()) {
      const file = put(`bad${place}.pb`, Buffer.from(`020801${hex}`, 'hex'));
      await fails(
        `SELECT * FROM ${read(file)}`,
        code,
        new RegExp(`bad${place}.pb", at .*${pattern.source}`),
      );
    }
    const cut = put('cut.pb.gz', gzipSync(stream(ORDERS)).subarray(0, -9));
    await fails(`SELECT * FROM ${read(cut)}`, '22P03', /cut.pb.gz": unexpected end/);
  });

  it('loads, replaces and drops in transactions', async () => {
    const version = (body) => put('v.proto', `syntax = "proto3"; package v; ${body}`);
    const load = (more = '') => `CALL load_proto('${path('v.proto')}'${more})`;
    const replace = load(', replace => true');
    const decoded = "SELECT '\\x08011002'::bytea::v.M";
    version('enum E { A = 0; } message M { E e = 1; } message Old { M m = 1; }');
    await fails(`${load()}; SELECT 1 / 0`, '22012', /zero/);
    await fails(decoded, '42704', /does not exist/);
    await server.query(`${load()}; ${load()}; CREATE VIEW seen AS ${decoded} AS m`);
    await gives('SELECT * FROM seen', [[{ e: '1' }]]);

    version('enum E { A = 0; B = 1; } message M { E e = 1; } message Old { M m = 1; }');
    await fails(load(), '42710', /replace => true/);
    await server.query(
      'CREATE TABLE derived (b bytea, e text GENERATED ALWAYS AS (((b::v.Old).m).e) STORED)',
    );
    await server.query("INSERT INTO derived VALUES ('\\x0a020801')");
    await gives('SELECT e FROM derived', [['1']]);
    await fails(replace, '2BP01', /column e of table derived uses it/);
    await server.query(
      'DROP TABLE derived; CREATE MATERIALIZED VIEW frozen AS SELECT (m).e FROM seen',
    );
    await fails(replace, '2BP01', /materialized view frozen uses it/);
    await server.query(`DROP MATERIALIZED VIEW frozen; ${replace}`);
    await gives('SELECT * FROM seen', [[{ e: 'B' }]]);

    version('message M { int32 e = 1; int32 added = 2; }');
    await fails(replace, '2BP01', /view seen uses it/);
    await server.query(`DROP VIEW seen; ${replace}; CREATE VIEW seen AS ${decoded} AS m`);
    await gives('SELECT * FROM seen', [[{ e: 1, added: 2 }]]);
    await fails('SELECT NULL::v.Old', '42704', /does not exist/);
    await fails('ALTER TYPE v.M ADD ATTRIBUTE x int', '42809', /load_proto/);

    rmSync(path('v.proto'));
    await fails(`CALL drop_proto('${path('v.proto')}')`, '2BP01', /other objects depend on it/);
    await server.query(`CALL drop_proto('${path('v.proto')}', cascade => true)`);
    await fails(decoded, '42704', /does not exist/);
  });

  it('keeps imports in bounds, and says what is wrong with a file', async () => {
    const load = (source, more = '') => `CALL load_proto('${put('p/one.proto', source)}'${more})`;
    const outside = join(server.root, 'outside.proto');
    writeFileSync(outside, 'message Outside { optional int32 a = 1; }');
    symlinkSync(outside, path('link.proto'));
    for (const name of ['../../outside.proto', outside, 'link.proto'])
      await fails(load(`import "${name}";`), '42501', /permission denied for file/);
    await fails(`CALL load_proto('${outside}')`, '42501', /permission denied for file/);
    const importing = 'import "far.proto"; message Near { optional Far far = 1; }';
    await fails(load(importing), '58P01', /imports "far.proto", which was not found/);
    put('lib/far.proto', Buffer.from('\ufeffmessage Far { optional int32 a = 1; }', 'utf16le'));
    await server.query(load(importing, `, import_path => '${path('lib')}'`));
    await gives("SELECT '\\x0a020805'::bytea::near", [[{ far: { a: 5 } }]]);
    await fails(load('message A {\n optional int32 a = ; }'), '42P17', /one.proto.*line 2/);
    await fails(
      load('message A { optional B b = 1; }'),
      '42P17',
      /A.b names B, which is not declared/,
    );
    await fails(`CREATE ROLE guest; SET ROLE guest; ${load('')}`, '42501', /load_proto/);
  });
});
