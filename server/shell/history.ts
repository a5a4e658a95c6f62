/** What was entered before, kept in a file as one JSON string a line. */
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { mayHoldPassword } from '../../engine/sql/secrets.ts';

const MAX_ENTRIES = 1000;
const OWNER_ONLY = { mode: 0o600 };

function readEntry(line: string): string[] {
  try {
    const entry: unknown = JSON.parse(line);
    return typeof entry === 'string' ? [entry] : [];
  } catch {
    return [];
  }
}

const toLine = (entry: string) => `${JSON.stringify(entry)}\n`;

/** The shell is of use without a history, so a file that cannot be used is passed over. */
function ifPossible(use: () => void): void {
  try {
    use();
  } catch {
    // The entries stay in memory.
  }
}

export class History {
  /** Oldest first. */
  readonly entries: string[] = [];
  readonly #path = process.env.PITLANE_HISTORY ?? join(homedir(), '.pitlane_history');

  constructor() {
    ifPossible(() => {
      const stored = readFileSync(this.#path, 'utf8').split('\n').flatMap(readEntry);
      this.entries.push(...stored.slice(-MAX_ENTRIES));
      if (stored.length < 2 * MAX_ENTRIES) return;
      writeFileSync(this.#path, this.entries.map(toLine).join(''), OWNER_ONLY);
    });
  }

  add(entry: string): void {
    if (entry.trim() === '' || entry === this.entries.at(-1)) return;
    this.entries.push(entry);
    if (!mayHoldPassword(entry))
      ifPossible(() => appendFileSync(this.#path, toLine(entry), OWNER_ONLY));
  }
}
