/** The little XML that S3 speaks. */
import { SaxesParser } from 'saxes';

/** The texts of a document's elements, by paths such as `Error/Code`. */
export type Texts = ReadonlyMap<string, readonly string[]>;

/** Nothing, if this is no whole document. */
export function readXml(document: string): Texts | undefined {
  const texts = new Map<string, string[]>();
  const path: string[] = [];
  let text = '';
  const parser = new SaxesParser();
  parser.on('opentag', ({ name }) => {
    path.push(name);
    text = '';
  });
  parser.on('text', (more) => (text += more));
  parser.on('cdata', (more) => (text += more));
  parser.on('closetag', () => {
    const key = path.join('/');
    if (!texts.get(key)?.push(text)) texts.set(key, [text]);
    path.pop();
  });
  try {
    // A server may keep a slow reply alive with spaces.
    parser.write(document.trimStart()).close();
    return texts;
  } catch {
    return undefined;
  }
}

export function element(name: string, ...children: string[]): string {
  return `<${name}>${children.join('')}</${name}>`;
}

export function textElement(name: string, text: string | number): string {
  const entities = { '&': '&amp;', '<': '&lt;', '>': '&gt;' };
  return element(
    name,
    String(text).replace(/[&<>]/g, (found) => entities[found as keyof typeof entities]),
  );
}
