/** The body of a cast from `bytea` to a message's type. */
import type { Layout } from '../../catalog/schema/messages.ts';
import type { Value } from '../../catalog/values/value.ts';
import type { CallSite, ScalarBody } from '../sql/functions/definition.ts';
import { Decoder } from './decoder.ts';
import { WireFault } from './wire.ts';

/** About three microseconds. */
const CALL_COST = 300;

/** A safe cast decodes every field, or the fields used would decide which values are NULL. */
export function decodingBody(layout: Layout, isSafe: boolean): ScalarBody {
  const decoders = new WeakMap<CallSite, Decoder>();
  function decodeAll(site: CallSite, values: readonly Value[]): Value[] {
    const decoder = decoders.get(site) ?? new Decoder(layout, isSafe ? 'all' : site.wanted);
    decoders.set(site, decoder);
    decoder.values = 0;
    return values.map((bytes) => {
      try {
        return decoder.decode(bytes as Uint8Array);
      } catch (error) {
        if (!(error instanceof WireFault)) throw error;
        if (isSafe && error.condition !== 'programLimitExceeded') return null;
        throw error.within(`a value as ${layout.name}`, 0);
      }
    });
  }
  return {
    evaluate: (args: readonly Value[], site) => decodeAll(site, args)[0] ?? null,
    open: (site) => ({ call: ({ columns: [values = []] }) => decodeAll(site, values) }),
    serialCost: CALL_COST,
  };
}
