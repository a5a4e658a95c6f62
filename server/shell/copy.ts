/** `\copy`: a `COPY` whose file is the shell's, and travels over the connection. */
import { appendFileSync } from 'node:fs';
import { open, writeFile } from 'node:fs/promises';
import { pathOf } from './input.ts';
import { Lexer } from '../../engine/sql/lexer.ts';
import type { Shell, Turn } from './shell.ts';

function parseCopy(text: string) {
  const lexer = new Lexer();
  for (const { kind, text: word, start } of lexer.tokens(text)) {
    if (kind !== 'word' || lexer.parentheses > 0 || !/^(from|to)$/i.test(word)) continue;
    const rest = text.slice(start + word.length);
    const [, file, options] = /^\s*('(?:[^']|'')*'|\S+)(.*)$/s.exec(rest) ?? [];
    if (file === undefined) break;
    if (/^program$/i.test(file)) throw new Error('\\copy with a program is not supported');
    const isFrom = word.toLowerCase() === 'from';
    const sql = `COPY ${text.slice(0, start)}${isFrom ? 'FROM STDIN' : 'TO STDOUT'} ${options}`;
    return { sql, isFrom, path: /^std(in|out)$/i.test(file) ? undefined : pathOf(file) };
  }
  throw new Error('expected \\copy TABLE FROM FILE, or \\copy TABLE TO FILE, and then options');
}

export async function runCopy(shell: Shell, text: string, turn: Turn): Promise<void> {
  const { sql, isFrom, path } = parseCopy(text);
  if (path === undefined) return shell.runSql(sql, turn);
  if (isFrom) {
    const source = (await open(path)).createReadStream();
    return shell.runSql(sql, turn, { source }).finally(() => source.destroy());
  }
  // A statement that fails before its first row leaves the file as it was.
  let isStarted = false;
  const sink = (bytes: Buffer) => {
    appendFileSync(path, bytes, { flag: isStarted ? 'a' : 'w' });
    isStarted = true;
  };
  await shell.runSql(sql, turn, { sink });
  if (!isStarted) await writeFile(path, '');
}
