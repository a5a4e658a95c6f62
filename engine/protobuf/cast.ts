/** The body of a cast from `bytea` to a message's type. */
import type { Layout } from '../../catalog/schema/messages.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { CallSite, ScalarBody } from '../sql/functions/definition.ts';
import { Decoder } from './decoder.ts';
import { WireFault } from './wire.ts';

/** About three microseconds. */
const CALL_COST = 300;

export function decodingBody(layout: Layout): ScalarBody {
  const decoders = new WeakMap<CallSite, Decoder>();
  function decodeAll(site: CallSite, values: readonly Value[]): Value[] {
    const decoder = decoders.get(site) ?? new Decoder(layout, site.wanted);
    decoders.set(site, decoder);
    decoder.values = 0;
    try {
      return values.map((bytes) => decoder.decode(bytes as Uint8Array));
    } catch (error) {
      throw error instanceof WireFault ? error.within(`a value as ${layout.name}`, 0) : error;
    }
  }
  return {
    evaluate: (args: readonly Value[], site) => decodeAll(site, args)[0] ?? null,
    open: (site) => ({ call: ({ columns: [values = []] }) => decodeAll(site, values) }),
    serialCost: CALL_COST,
  };
}
