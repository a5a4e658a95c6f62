/**
 * The terminal's keys, in order. It stays in raw mode while statements run, so what is typed ahead
 * waits its turn, and Ctrl-C reaches the shell and not the processes around it.
 */
import { emitKeypressEvents, type Key as Keypress } from 'node:readline';

const BRACKET_PASTES = '\x1b[?2004h';
const PLAIN_PASTES = '\x1b[?2004l';

export interface Key {
  /** Such as `left`, `ctrl-a` or `alt-b`; `text` for what is typed or pasted; `closed` at the end. */
  readonly name: string;
  readonly text?: string;
}

export class Keyboard {
  /** Gets Ctrl-C when nobody is waiting for a key. */
  onInterrupt: (() => void) | undefined;
  readonly #queue: Key[] = [];
  #waiting: ((key: Key) => void) | undefined;
  #pasted: string | undefined;
  #isClosed = false;

  constructor() {
    emitKeypressEvents(process.stdin);
    process.stdin.on('keypress', this.#onKeypress).on('end', this.close).on('error', this.close);
    this.#capture(true);
  }

  get hasMore(): boolean {
    return this.#queue.length > 0;
  }

  async next(): Promise<Key> {
    if (this.#isClosed) return { name: 'closed' };
    return this.#queue.shift() ?? new Promise((resolve) => (this.#waiting = resolve));
  }

  /** Gives the terminal to another program for a while. */
  async lend<T>(use: () => T | Promise<T>): Promise<T> {
    this.#capture(false);
    try {
      return await use();
    } finally {
      if (!this.#isClosed) this.#capture(true);
    }
  }

  readonly close = (): void => {
    if (this.#isClosed) return;
    this.#isClosed = true;
    process.stdin.off('keypress', this.#onKeypress);
    this.#capture(false);
    this.#deliver({ name: 'closed' });
  };

  #capture(isOn: boolean): void {
    process.stdin.setRawMode(isOn);
    if (process.stdout.isTTY) process.stdout.write(isOn ? BRACKET_PASTES : PLAIN_PASTES);
    if (isOn) process.stdin.resume();
    else process.stdin.pause();
  }

  #deliver(key: Key): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    if (waiting) waiting(key);
    else if (key.name === 'ctrl-c' && this.onInterrupt) {
      this.#queue.length = 0;
      this.onInterrupt();
    } else this.#queue.push(key);
  }

  readonly #onKeypress = (_: unknown, { name, ctrl, meta, sequence = '' }: Keypress): void => {
    if (name === 'paste-start') this.#pasted = '';
    else if (name === 'paste-end') {
      this.#deliver({ name: 'text', text: this.#pasted?.replace(/\r\n?/g, '\n') });
      this.#pasted = undefined;
    } else if (this.#pasted !== undefined) this.#pasted += sequence;
    else if (!/\p{Cc}/u.test(sequence)) this.#deliver({ name: 'text', text: sequence });
    else {
      const modifier = ctrl ? 'ctrl-' : meta && name !== 'escape' ? 'alt-' : '';
      this.#deliver({ name: modifier + (name === 'return' ? 'enter' : name) });
    }
  };
}

/** Reads a line without showing it. */
export async function askSecret(prompt: string, keyboard: Keyboard): Promise<string> {
  process.stderr.write(prompt);
  let typed: string[] = [];
  try {
    for (let key; (key = await keyboard.next()).name !== 'enter';) {
      if (['ctrl-c', 'ctrl-d', 'closed'].includes(key.name))
        throw new Error('no password was given');
      if (key.name === 'backspace') typed.pop();
      else if (key.name === 'ctrl-u') typed = [];
      else typed.push(...(key.text ?? ''));
    }
    return typed.join('');
  } finally {
    process.stderr.write('\n');
  }
}
