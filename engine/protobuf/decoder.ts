/**
 * Decodes a message in one pass, which makes values of the wanted fields and passes over the rest
 * by their tags (F1 Query §7.2).
 */
import {
  type FieldLayout,
  isScalarKind,
  type Layout,
  type ScalarKind,
} from '../../catalog/schema/messages.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { Wanted } from '../plan/nodes.ts';
import { type Conversion, type DecodeInner, FORMS, unwrapping } from './forms.ts';
import { DELIMITED, GROUP_START, WIRE_NAMES, WireFault, wireOf, WireReader } from './wire.ts';

/** A few bytes can stand for a wide record, so what a batch may cost is counted in values. */
const MAX_VALUES = 2 ** 24;

/** What an array or a buffer takes before its first element, in values. */
const OVERHEAD = 8;

/** Every list starts as this one, and gets its own with its first element. */
const NONE: readonly Value[] = [];

/** A wanted field. It is a scalar, or a message that has a shape or a conversion or both. */
interface Slot {
  readonly field: FieldLayout;
  readonly name: string;
  readonly place: number;
  readonly wire: number;
  readonly isRepeated: boolean;
  readonly scalar: ScalarKind | undefined;
  readonly names: FieldLayout['names'];
  readonly shape: Shape | undefined;
  readonly conversion: Conversion | undefined;
}

interface Shape {
  /** By field number, and sparse. */
  readonly slots: readonly (Slot | undefined)[];
  /** Likewise: the places that a field empties, as a member of a `oneof`, wanted or not. */
  readonly clears: readonly (readonly number[] | undefined)[];
  /** The record of a message with no bytes. */
  readonly blank: readonly Value[];
  /** Those whose values can be made only once every occurrence has been merged. */
  readonly unfinished: readonly Slot[];
}

function slotOf(owner: Layout, field: FieldLayout, place: number, wanted: Wanted): Slot {
  const { kind, collection, names } = field;
  const name = `${owner.name}.${field.name}`;
  const scalar = isScalarKind(kind) && !field.isWrapped ? kind : undefined;
  let conversion: Conversion | undefined;
  if (!scalar && kind !== 'message')
    conversion = isScalarKind(kind) ? unwrapping(kind, name) : FORMS[kind];
  // Only its keys tell how many entries a map has.
  const inner: Wanted =
    collection === 'map' && wanted !== 'all' ? { fields: { ...wanted.fields, 0: 'all' } } : wanted;
  const shape = field.message
    ? shapeOf(field.message, inner)
    : conversion?.layout && shapeOf(conversion.layout, 'all');
  const wire = scalar ? wireOf(scalar) : field.isGroup ? GROUP_START : DELIMITED;
  return {
    field,
    name,
    place,
    wire,
    isRepeated: Boolean(collection),
    scalar,
    names,
    shape,
    conversion,
  };
}

function shapeOf(layout: Layout, wanted: Wanted): Shape {
  const slots: Slot[] = [];
  const clears: number[][] = [];
  const unfinished: Slot[] = [];
  const blank = layout.fields.map((field, place): Value => {
    const part = wanted === 'all' ? wanted : wanted.fields[place];
    if (!part) return null;
    const slot = (slots[field.number] = slotOf(layout, field, place, part));
    for (const rival of field.rivals ?? []) (clears[rival] ??= []).push(place);
    if (
      slot.conversion ||
      slot.shape?.unfinished.length ||
      field.isImplied ||
      field.collection === 'map'
    )
      unfinished.push(slot);
    return slot.isRepeated ? NONE : (field.absent ?? null);
  });
  return { slots, clears, blank, unfinished };
}

function lastOfEachKey(entries: readonly Value[]): Value[] {
  return [...new Map(entries.map((entry) => [(entry as Value[])[0], entry])).values()];
}

export class Decoder {
  /** How many values have been made. The caller sets it to zero as it starts each batch. */
  values = 0;
  readonly #shape: Shape;
  readonly #innerShapes = new Map<Layout, Shape>();
  readonly #reader = new WireReader();

  /** Fields that are not wanted come as NULL. */
  constructor(layout: Layout, wanted: Wanted = 'all') {
    this.#shape = shapeOf(layout, wanted);
  }

  /** Throws a `WireFault`, whose offset is into `bytes`. The result may share their memory. */
  decode(bytes: Uint8Array, start = 0, end = bytes.length): Value[] {
    const record = this.#unfinished(this.#shape, bytes, start, end);
    try {
      return this.#finish(this.#shape, record);
    } catch (error) {
      // Merged values have no one place.
      throw error instanceof WireFault
        ? new WireFault(error.message, start, error.condition)
        : error;
    }
  }

  readonly #decodeInner: DecodeInner = (layout, bytes) => {
    const shape = this.#innerShapes.get(layout) ?? shapeOf(layout, 'all');
    this.#innerShapes.set(layout, shape);
    return this.#finish(shape, this.#unfinished(shape, bytes, 0, bytes.length));
  };

  #unfinished(shape: Shape, bytes: Uint8Array, start: number, end: number): Value[] {
    const reader = this.#reader;
    reader.bytes = Buffer.isBuffer(bytes)
      ? bytes
      : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    reader.at = start;
    const record = this.#blank(shape);
    this.#read(shape, record, end);
    return record;
  }

  #count(values: number): void {
    if ((this.values += values) <= MAX_VALUES) return;
    const problem = `the fields used have over ${MAX_VALUES} values in one batch of messages`;
    throw new WireFault(problem, this.#reader.at, 'programLimitExceeded');
  }

  #blank(shape: Shape | undefined): Value[] {
    this.#count(OVERHEAD + (shape?.blank.length ?? 0));
    return shape ? shape.blank.slice() : [];
  }

  /** Merges the fields up to `end` into the record. */
  #read({ slots, clears }: Shape, record: Value[], end: number): void {
    const reader = this.#reader;
    while (reader.at < end) {
      const start = reader.at;
      const tag = reader.tag(end);
      const cleared = clears[tag >>> 3];
      if (cleared) for (const place of cleared) record[place] = null;
      const slot = slots[tag >>> 3];
      if (!slot) {
        reader.skip(tag, start, end);
        continue;
      }
      const { place, scalar } = slot;
      if (slot.isRepeated && record[place] === NONE) record[place] = this.#blank(undefined);
      if ((tag & 7) !== slot.wire) {
        this.#readPacked(slot, record[place] as Value[], tag, start, end);
      } else if (slot.isRepeated) {
        const value = scalar
          ? this.#scalar(slot, scalar, end)
          : this.#message(slot, null, tag, start, end);
        (record[place] as Value[]).push(value);
      } else {
        record[place] = scalar
          ? this.#scalar(slot, scalar, end)
          : this.#message(slot, record[place] as Value[] | null, tag, start, end);
      }
    }
  }

  /**
   * Any list of numbers may be packed, whatever its declaration says. Other parsers would take any
   * other mismatch for an unknown field, and so give a wrong schema's rows as defaults.
   */
  #readPacked(slot: Slot, list: Value[], tag: number, start: number, end: number): void {
    const reader = this.#reader;
    if (!slot.isRepeated || !slot.scalar || (tag & 7) !== DELIMITED) {
      const [found, expected] = [WIRE_NAMES[tag & 7], WIRE_NAMES[slot.wire]];
      throw new WireFault(
        `field ${slot.name} is encoded as ${found}, and not as ${expected}`,
        start,
      );
    }
    const stop = reader.extent(end);
    while (reader.at < stop) list.push(this.#scalar(slot, slot.scalar, stop));
  }

  #scalar({ name, names }: Slot, kind: ScalarKind, end: number): Value {
    this.#count(kind === 'bytes' ? OVERHEAD : 1);
    const value = this.#reader.scalar(kind, end, name);
    return names ? (names[value as number] ?? (value as number).toString()) : value;
  }

  /** One more occurrence, merged into the earlier ones. With no shape, it is kept as bytes. */
  #message(slot: Slot, earlier: Value[] | null, tag: number, start: number, end: number): Value[] {
    const reader = this.#reader;
    const isGroup = slot.wire === GROUP_START;
    let from = reader.at;
    const stop = isGroup ? reader.skipGroup(tag, start, end) : reader.extent(end);
    const next = isGroup ? reader.at : stop;
    if (!isGroup) from = reader.at;
    const parts = earlier ?? this.#blank(slot.shape);
    if (slot.shape) {
      reader.at = from;
      this.#read(slot.shape, parts, stop);
    } else {
      this.#count(OVERHEAD);
      parts.push(reader.bytes.subarray(from, stop));
    }
    reader.at = next;
    return parts;
  }

  #finish(shape: Shape, record: Value[]): Value[] {
    for (const slot of shape.unfinished) {
      const { field, place } = slot;
      const parts = (record[place] ?? (field.isImplied ? this.#blank(slot.shape) : null)) as
        Value[] | null;
      if (parts === null || parts === NONE) continue;
      if (!slot.isRepeated) {
        record[place] = this.#valueOf(slot, parts);
        continue;
      }
      const elements = field.collection === 'map' ? lastOfEachKey(parts) : parts;
      record[place] = elements.map((element) => this.#valueOf(slot, element as Value[]));
    }
    return record;
  }

  #valueOf({ shape, conversion, name }: Slot, parts: Value[]): Value {
    if (shape) this.#finish(shape, parts);
    return conversion ? conversion.convert(parts, name, this.#decodeInner) : parts;
  }
}
