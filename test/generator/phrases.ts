/**
 * SQL text as a tree. A phrase knows what may stand in its place without making the query
 * ill-formed or its answer uncertain, which is all that shrinking needs.
 */

export function sql(texts, ...gaps) {
  return { parts: texts.flatMap((text, at) => [text, gaps[at] ?? '']), simpler: [] };
}

export function list(items, separator = ', ') {
  return { parts: items.flatMap((item, at) => (at ? [separator, item] : [item])), simpler: [] };
}

export function orSimply(phrase, ...simpler) {
  return { parts: [phrase], simpler };
}

export function optional(phrase) {
  return orSimply(phrase, '');
}

export function show(phrase) {
  return typeof phrase === 'object' ? phrase.parts.map(show).join('') : String(phrase);
}

function* everyPhrase(phrase) {
  if (typeof phrase !== 'object') return;
  yield phrase;
  for (const part of phrase.parts) yield* everyPhrase(part);
}

/** Simplifies the query in place, outermost phrases first, for as long as it `stillFails`. */
export async function shrink(query, stillFails) {
  for (const phrase of everyPhrase(query)) {
    for (const candidate of phrase.simpler.splice(0)) {
      const { parts } = phrase;
      if (show(candidate).length >= show(phrase).length) continue;
      phrase.parts = [candidate];
      if (await stillFails(show(query))) break;
      phrase.parts = parts;
    }
  }
  return show(query);
}
