/** The shell at a terminal: read an entry, run it, and go on whatever came of it. */
import { complete, type KnownRelation, loadRelations, loadServers } from './completion.ts';
import type { Connection } from './connection.ts';
import { Editor, type Language } from './editor.ts';
import { History } from './history.ts';
import type { Input } from './input.ts';
import type { Keyboard } from './keyboard.ts';
import { split, Splitter } from './splitter.ts';
import { fitsScreen, showInPager } from './screen.ts';
import { Reported, type Shell } from './shell.ts';

const TRANSACTION_MARKS: Readonly<Record<string, string>> = { T: '*', E: '!' };
const COMPLETION_TIMEOUT_MS = 5000;

function sqlLanguage({ connection }: Shell, history: History): Language {
  let relations: Promise<KnownRelation[]> | undefined;
  let servers: Promise<string[]> | undefined;
  const load = <Item>(read: (from: Connection, signal: AbortSignal) => Promise<Item[]>) =>
    read(connection, AbortSignal.timeout(COMPLETION_TIMEOUT_MS)).catch(() => []);
  return {
    history: history.entries,
    prompts(text) {
      const splitter = new Splitter(connection);
      const transaction = TRANSACTION_MARKS[connection.status] ?? '';
      return text.split('\n').map((line, at) => {
        const prompt = `${connection.database}${splitter.unfinished ?? '='}${transaction}> `;
        splitter.feed(line, at);
        return prompt;
      });
    },
    isWhole(text) {
      const { items, unfinished } = split(text, connection);
      return unfinished === undefined || items.some((item) => item.text.startsWith('\\'));
    },
    complete: (before, after) =>
      complete(
        before,
        after,
        () => (relations ??= load(loadRelations)),
        () => (servers ??= load(loadServers)),
      ),
  };
}

/** The data of a `COPY … FROM STDIN`, as it is typed or pasted. */
function typedInput(keyboard: Keyboard): Input {
  const lines: string[] = [];
  const language: Language = {
    history: [],
    prompts: (text) => text.split('\n').map(() => '>> '),
    isWhole: () => true,
  };
  return {
    line: 0,
    async next() {
      if (lines.length > 0) return lines.shift();
      const entry = await new Editor(keyboard, language).read();
      if (entry.kind === 'end') return undefined;
      if (entry.kind === 'interrupted') throw new Error('canceled by the user');
      lines.push(...entry.text.replace(/\n$/, '').split('\n'));
      return lines.shift();
    },
  };
}

export async function runRepl(
  shell: Shell,
  keyboard: Keyboard,
  reconnect: () => Promise<Connection>,
  stopped: AbortSignal,
): Promise<void> {
  const history = new History();
  shell.show = async (text) => {
    const isPaged = !fitsScreen(text) && (await keyboard.lend(() => showInPager(text)));
    if (!isPaged) shell.screen.print(text);
  };
  shell.screen.print('Type \\? for help, and \\q to quit.\n');
  let unfinished = '';
  while (!shell.hasQuit && !stopped.aborted) {
    const entry = await new Editor(keyboard, sqlLanguage(shell, history), unfinished).read();
    if (entry.kind === 'end') return;
    unfinished = '';
    if (entry.kind === 'interrupted') continue;
    history.add(entry.text.trimEnd());
    const { items, rest } = split(entry.text, shell);
    if (rest) unfinished = `${rest.text}\n`;

    const interruption = new AbortController();
    const interrupt = () => interruption.abort(new Error('canceled by the user'));
    const turn = { input: typedInput(keyboard), signal: interruption.signal };
    keyboard.onInterrupt = interrupt;
    stopped.addEventListener('abort', interrupt);
    try {
      for (const item of items) if (!shell.hasQuit) await shell.runItem(item, turn);
    } catch (error) {
      if (!(error instanceof Reported)) throw error;
    } finally {
      keyboard.onInterrupt = undefined;
      stopped.removeEventListener('abort', interrupt);
    }
    if (shell.connection.isLost && !shell.hasQuit && !stopped.aborted) {
      shell.screen.warn(
        'The connection was lost, with its transaction and settings. Reconnecting.\n',
      );
      shell.connection = await reconnect();
    }
  }
}
