/** What the shell prints: results, through a pager if need be, messages, and a line of progress. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { widest } from './table.ts';

const PROGRESS_DELAY_MS = 1000;
const PROGRESS_INTERVAL_MS = 100;
const CLEAR_LINE = '\r\x1b[K';
const COMMAND_NOT_FOUND = 127;

/** Gathers small pieces, so that a million rows are not a million writes. */
export class Batcher {
  static readonly BYTES = 65_536;
  #pieces: Buffer[] = [];
  #length = 0;

  constructor(private readonly deliver: (bytes: Buffer) => void) {}

  add(piece: string | Buffer): void {
    if (piece.length === 0) return;
    this.#pieces.push(typeof piece === 'string' ? Buffer.from(piece) : piece);
    this.#length += piece.length;
    if (this.#length >= Batcher.BYTES) this.flush();
  }

  flush(): void {
    if (this.#length === 0) return;
    this.#length = 0;
    this.deliver(Buffer.concat(this.#pieces.splice(0)));
  }
}

export function fitsScreen(text: string): boolean {
  const { isTTY, rows, columns } = process.stdout;
  if (!isTTY || !rows) return true;
  const lines = text.split('\n', rows + 1);
  return lines.length <= rows && widest(lines) <= columns;
}

/** Says whether there was a pager to show it. */
export async function showInPager(text: string): Promise<boolean> {
  const command = process.env.PITLANE_PAGER ?? process.env.PAGER ?? 'less 2>/dev/null';
  if (command.trim() === '') return false;
  const env = { LESS: 'FSX', ...process.env };
  const pager = spawn(command, { shell: true, env, stdio: ['pipe', 'inherit', 'inherit'] });
  // The reader may quit before the end.
  pager.stdin.on('error', () => {}).end(text);
  const [code] = (await once(pager, 'close')) as [number | null];
  return code !== COMMAND_NOT_FOUND;
}

export class Screen {
  #isProgressShown = false;
  /** Progress would overwrite a line of output that has not ended. */
  #isMidLine = false;

  print(output: string | Buffer): void {
    this.#hideProgress();
    this.#isMidLine = process.stdout.isTTY && !String(output.slice(-1)).endsWith('\n');
    process.stdout.write(output);
  }

  warn(text: string): void {
    this.#hideProgress();
    process.stderr.write(text);
  }

  /** On a terminal, shows the time taken and `describe()` until the function it returns is called. */
  showProgress(describe: () => string | undefined): () => void {
    if (!process.stderr.isTTY) return () => {};
    const start = performance.now();
    const timer = setInterval(() => {
      const elapsed = performance.now() - start;
      if (elapsed < PROGRESS_DELAY_MS || this.#isMidLine) return;
      const parts = [`Running for ${(elapsed / 1000).toFixed(1)} s`, describe()];
      process.stderr.write(CLEAR_LINE + parts.filter(Boolean).join(', '));
      this.#isProgressShown = true;
    }, PROGRESS_INTERVAL_MS);
    return () => {
      clearInterval(timer);
      this.#hideProgress();
    };
  }

  #hideProgress(): void {
    if (this.#isProgressShown) process.stderr.write(CLEAR_LINE);
    this.#isProgressShown = false;
  }
}
