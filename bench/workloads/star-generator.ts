/** Generates a retailer's sales, customers, products and stores from a seed and a scale. */

export interface StarOptions {
  readonly seed: number;
  readonly scale: number;
}

type Row = readonly (string | number | null)[];

interface GeneratedTable {
  readonly name: string;
  readonly columns: string;
  /** The same rows at every call. */
  rows(): Generator<Row>;
}

const ROWS_AT_SCALE_1 = { sales: 3_000_000, customers: 300_000, products: 20_000, stores: 200 };
const MIN_ROWS = 20;

/** 2022 to 2024. */
const DAYS = Array.from({ length: 1096 }, (_, day) =>
  new Date(Date.UTC(2022, 0, 1 + day)).toISOString().slice(0, 10),
);

const REGIONS = ['north', 'south', 'east', 'west', 'central'];
const SEGMENTS = ['consumer', 'student', 'business', 'government'];
const CATEGORIES = ['books', 'clothes', 'food', 'garden', 'music', 'sport', 'tools', 'toys'];
const CHANNELS = ['store', 'web', 'app', 'phone'];
const WORDS = 'gift rush fragile late bulk repeat coupon pickup damaged exchange'.split(' ');

/** A counter through MurmurHash3's finalizer: integer arithmetic, the same on every machine. */
export class Random {
  #state: number;

  constructor(seed: number, stream: number) {
    this.#state = Random.#mix(Random.#mix(seed) + stream);
  }

  static #mix(input: number): number {
    let bits = Math.imul(input ^ (input >>> 16), 0x85ebca6b);
    bits = Math.imul(bits ^ (bits >>> 13), 0xc2b2ae35);
    return (bits ^ (bits >>> 16)) >>> 0;
  }

  /** From 0 to `count - 1`. */
  below(count: number): number {
    this.#state = (this.#state + 0x9e3779b9) >>> 0;
    return Math.floor((Random.#mix(this.#state) / 2 ** 32) * count);
  }

  /** The same range, with small numbers the more likely. */
  skewedBelow(count: number): number {
    return this.below(1 + this.below(count));
  }

  pick(choices: readonly string[]): string | null {
    return choices[this.below(choices.length)] ?? null;
  }
}

function money(cents: number): string {
  return (cents / 100).toFixed(2);
}

export function generateStar({ seed, scale }: StarOptions): GeneratedTable[] {
  type Name = keyof typeof ROWS_AT_SCALE_1;
  const size = (name: Name) => Math.max(MIN_ROWS, Math.round(ROWS_AT_SCALE_1[name] * scale));
  const table = (name: Name, columns: string, row: (id: number, random: Random) => Row) => ({
    name,
    columns,
    *rows() {
      const random = new Random(seed, Object.keys(ROWS_AT_SCALE_1).indexOf(name));
      for (let id = 1; id <= size(name); id++) yield row(id, random);
    },
  });
  return [
    table('stores', 'id int, name text, region text', (id, random) => [
      id,
      `store ${id}`,
      random.pick(REGIONS),
    ]),
    table('products', 'id int, name text, category text, cost decimal(12,2)', (id, random) => [
      id,
      `product ${id}`,
      random.pick(CATEGORIES),
      money(50 + random.below(5000)),
    ]),
    table(
      'customers',
      'id int, name text, segment text, region text, joined date',
      (id, random) => [
        id,
        `customer ${id}`,
        random.pick(SEGMENTS),
        random.pick(REGIONS),
        random.pick(DAYS),
      ],
    ),
    // Sales come in order of day, as they would be recorded. No other column follows that order.
    table(
      'sales',
      `id bigint, day date, customer_id int, product_id int, store_id int, channel text,
        quantity int, price decimal(12,2), discount decimal(4,2), note text`,
      (id, random) => [
        id,
        DAYS[Math.floor(((id - 1) * DAYS.length) / size('sales'))] ?? null,
        1 + random.skewedBelow(size('customers')),
        1 + random.skewedBelow(size('products')),
        1 + random.below(size('stores')),
        random.pick(CHANNELS),
        1 + random.skewedBelow(20),
        money(100 + random.below(20_000)),
        money(random.skewedBelow(31)),
        random.below(4) === 0
          ? null
          : `${random.pick(WORDS)} ${random.pick(WORDS)} ${random.below(100_000)}`,
      ],
    ),
  ];
}
