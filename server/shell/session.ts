/** One run of the shell: connects, and then follows its scripts or its user. */
import { createReadStream } from 'node:fs';
import { addAbortSignal } from 'node:stream';
import { runCommand } from './commands.ts';
import { Connection, type Target } from './connection.ts';
import type { Format } from './formats.ts';
import { streamInput } from './input.ts';
import { askSecret, Keyboard } from './keyboard.ts';
import { formatMessage } from './messages.ts';
import { runRepl } from './repl.ts';
import { Screen } from './screen.ts';
import { Reported, Shell } from './shell.ts';

/** A `-c` or an `-f`. */
export type Step = { readonly command: string } | { readonly file: string };

export interface SessionOptions {
  readonly steps: readonly Step[];
  readonly format: Format;
}

export function isInteractive(steps: readonly Step[]): boolean {
  return steps.length === 0 && process.stdin.isTTY && process.stdout.isTTY;
}

async function runSteps(shell: Shell, steps: readonly Step[], signal: AbortSignal): Promise<void> {
  const stdin = streamInput('<stdin>', () => addAbortSignal(signal, process.stdin));
  for (const step of steps.length > 0 ? steps : [{ file: '-' }]) {
    if (shell.hasQuit) return;
    if ('command' in step) {
      await shell.runItem({ text: step.command.trim(), line: 1 }, { input: stdin, signal });
    } else {
      const { file } = step;
      const input = file === '-' ? stdin : streamInput(file, () => createReadStream(file));
      await shell.runScript({ input, signal });
    }
  }
}

/** Says whether all went well. `signal` cancels what is running, and ends the session. */
export async function runSession(
  target: Target,
  { steps, format }: SessionOptions,
  signal: AbortSignal,
): Promise<boolean> {
  const screen = new Screen();
  const keyboard = isInteractive(steps) ? new Keyboard() : undefined;
  if (keyboard) signal.addEventListener('abort', keyboard.close);
  let password: string | undefined;
  async function askPassword(user: string): Promise<string> {
    if (!process.stdin.isTTY) throw new Error(`${user} needs a password: set PGPASSWORD`);
    const keys = keyboard ?? new Keyboard();
    try {
      return (password ??= await askSecret(`Password for user ${user}: `, keys));
    } finally {
      if (!keyboard) keys.close();
    }
  }
  async function connect(): Promise<Connection> {
    const attempt = new AbortController();
    if (keyboard) keyboard.onInterrupt = () => attempt.abort();
    return Connection.open(
      target,
      { askPassword, onNotice: (notice) => screen.warn(formatMessage(notice)) },
      AbortSignal.any([signal, attempt.signal]),
    );
  }
  let shell: Shell | undefined;
  try {
    shell = new Shell(await connect(), screen, format, runCommand);
    await (keyboard ? runRepl(shell, keyboard, connect, signal) : runSteps(shell, steps, signal));
    return true;
  } catch (error) {
    if (error instanceof Reported || signal.aborted) return false;
    // Where a host has several addresses, there is an error for each and no message.
    throw error instanceof AggregateError ? error.errors[0] : error;
  } finally {
    keyboard?.close();
    if (!process.stdin.isTTY) process.stdin.destroy();
    await shell?.connection.close();
  }
}
