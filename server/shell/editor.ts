/** Edits a statement of several lines as one text, with readline's keys. */
import type { Completions } from './completion.ts';
import { DraftView } from './draft-view.ts';
import { Draft } from './draft.ts';
import type { Key, Keyboard } from './keyboard.ts';

/** What is being read. */
export interface Language {
  /** One for each line of the text. */
  prompts(text: string): string[];
  /** Enter submits a text that is whole, and otherwise starts a new line. */
  isWhole(text: string): boolean;
  /** Without this, Tab is a character. */
  complete?(before: string, after: string): Promise<Completions>;
  /** Oldest first. */
  readonly history: readonly string[];
}

export type Entry =
  { readonly kind: 'text' | 'interrupted'; readonly text: string } | { readonly kind: 'end' };

type Place = 'previous' | 'next' | 'previousWord' | 'nextWord' | 'lineStart' | 'lineEnd';

const SYNONYMS: Readonly<Record<string, string>> = {
  'ctrl-a': 'home',
  'ctrl-b': 'left',
  'ctrl-d': 'delete',
  'ctrl-e': 'end',
  'ctrl-f': 'right',
  'ctrl-n': 'down',
  'ctrl-p': 'up',
  'ctrl-left': 'alt-b',
  'ctrl-right': 'alt-f',
  'alt-left': 'alt-b',
  'alt-right': 'alt-f',
  'alt-backspace': 'ctrl-w',
};

const MOVES: Readonly<Record<string, Place>> = {
  left: 'previous',
  right: 'next',
  'alt-b': 'previousWord',
  'alt-f': 'nextWord',
  home: 'lineStart',
  end: 'lineEnd',
};

const DELETES: Readonly<Record<string, Place>> = { backspace: 'previous', delete: 'next' };

/** Ctrl-Y brings back what the last of these removed. */
const KILLS: Readonly<Record<string, Place>> = {
  'ctrl-w': 'previousWord',
  'alt-d': 'nextWord',
  'ctrl-u': 'lineStart',
  'ctrl-k': 'lineEnd',
};

function commonPrefix(choices: readonly string[]): string {
  return choices.reduce((prefix, choice) => {
    while (!choice.startsWith(prefix)) prefix = [...prefix].slice(0, -1).join('');
    return prefix;
  });
}

/** Reads one entry. */
export class Editor {
  readonly #view = new DraftView();
  /** The history and then the new text, each with the changes made to it here. */
  readonly #drafts: Draft[];
  #place: number;
  #killed = '';

  constructor(
    private readonly keyboard: Keyboard,
    private readonly language: Language,
    initial = '',
  ) {
    this.#drafts = [...language.history, initial].map((text) => new Draft(text));
    this.#place = language.history.length;
  }

  get #draft(): Draft {
    return this.#drafts[this.#place]!;
  }

  async read(): Promise<Entry> {
    for (;;) {
      if (!this.keyboard.hasMore)
        this.#view.draw(this.#draft, this.language.prompts(this.#draft.text));
      let key = await this.keyboard.next();
      if (key.name === 'ctrl-r') key = await this.#search();
      const { text } = this.#draft;
      if (key.name === 'closed' || (key.name === 'ctrl-d' && text === '')) {
        this.#settle();
        return { kind: 'end' };
      }
      if (key.name === 'ctrl-c') {
        this.#settle('^C');
        return { kind: 'interrupted', text };
      }
      if (key.name === 'enter' && this.language.isWhole(text)) {
        this.#settle();
        return { kind: 'text', text };
      }
      await this.#edit(SYNONYMS[key.name] ?? key.name, key.text ?? '');
    }
  }

  #settle(ending?: string): void {
    this.#view.settle(this.#draft, this.language.prompts(this.#draft.text), ending);
  }

  async #edit(name: string, text: string): Promise<void> {
    const draft = this.#draft;
    const [move, deletion, kill] = [MOVES[name], DELETES[name], KILLS[name]];
    if (move) draft.cursor = draft[move];
    else if (deletion) draft.cutTo(draft[deletion]);
    else if (kill) this.#killed = draft.cutTo(draft[kill]);
    else if (name === 'text') draft.insert(text);
    else if (name === 'enter' || name === 'alt-enter') draft.insert('\n');
    else if (name === 'ctrl-y') draft.insert(this.#killed);
    else if (name === 'up' || name === 'down') this.#step(name === 'up' ? -1 : 1);
    else if (name === 'tab') await this.#complete();
    else if (name === 'ctrl-l') this.#view.clearScreen();
    else if (name === 'ctrl-z') {
      this.#settle();
      await this.keyboard.lend(() => process.kill(0, 'SIGTSTP'));
    }
  }

  /** Past its first or last line, the cursor goes on into the history. */
  #step(step: -1 | 1): void {
    if (this.#draft.changeLine(step) || !this.#drafts[this.#place + step]) return;
    this.#place += step;
    this.#draft.cursor = this.#draft.text.length;
  }

  async #complete(): Promise<void> {
    const draft = this.#draft;
    const isIndent = /\n\s*$/.test(draft.before);
    if (!this.language.complete || isIndent) return draft.insert('\t');
    const { typed, choices } = await this.language.complete(draft.before, draft.after);
    if (choices.length === 0) return;
    const prefix = commonPrefix(choices);
    if (choices.length > 1 && prefix.length <= typed.length) {
      this.#settle();
      return this.#view.list(choices);
    }
    const isOver = choices.length === 1 && !/[./]$/.test(prefix) && !/^[\s,)]/.test(draft.after);
    draft.cutTo(draft.cursor - typed.length);
    draft.insert(isOver ? `${prefix} ` : prefix);
  }

  /** Ctrl-R. Returns the key that ended the search, which then acts on what was found. */
  async #search(): Promise<Key> {
    let wanted = '';
    let isFound = true;
    for (;;) {
      const [, ...others] = this.language.prompts(this.#draft.text);
      this.#view.draw(this.#draft, [`(${isFound ? '' : 'failed '}search "${wanted}") `, ...others]);
      const key = await this.keyboard.next();
      if (key.name === 'text') wanted += key.text?.replace(/\p{Cc}/gu, ' ') ?? '';
      else if (key.name === 'backspace') wanted = [...wanted].slice(0, -1).join('');
      else if (key.name !== 'ctrl-r') return key;
      const end = key.name === 'ctrl-r' ? this.#place : this.#drafts.length;
      const holds = ({ text }: Draft) => text.toLowerCase().includes(wanted.toLowerCase());
      const place = this.#drafts.slice(0, end).findLastIndex(holds);
      isFound = place >= 0;
      if (isFound) this.#place = place;
    }
  }
}
