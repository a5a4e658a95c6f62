/** Wraps a function's body as JavaScript, keeping its line numbers. */
import type { Script } from './protocol.ts';

/** What stack traces call the body. */
export const FILE_NAME = 'function-body';

const IDENTIFIER = /^[\p{ID_Start}_][\p{ID_Continue}$]*$/u;

const RESERVED = new Set(
  `await break case catch class const continue debugger default delete do else enum export extends
  false finally for function if import in instanceof let new null return super switch this throw
  true try typeof var void while with yield`.split(/\s+/),
);

/** Each argument is known as `$1` and so on, and by its name if JavaScript allows that. */
export function sourceOf({ parameters, body, returnsSet }: Script): string {
  const aliases: string[] = [];
  const names = parameters.map(({ name = '' }, place) => {
    const numbered = `$${place + 1}`;
    if (!IDENTIFIER.test(name) || RESERVED.has(name)) return numbered;
    if (body.includes(numbered)) aliases.push(`var ${numbered} = ${name};`);
    return name;
  });
  return `function${returnsSet ? '*' : ''} (${names.join(', ')}) {${aliases.join('')}${body}\n}`;
}
