/** `pitlane shell`: its arguments, and the server that they name. */
import { type Command, Option } from 'commander';
import { DATABASE_NAME } from '../../catalog/schema/objects.ts';
import type { DatabaseOptions } from '../options.ts';
import type { Target } from './connection.ts';
import type { Step } from './session.ts';
import { stopSignal } from './stopping.ts';

interface ShellFlags extends DatabaseOptions {
  readonly csv?: boolean;
  readonly json?: boolean;
}

const DEFAULT_PORT = '7432';

/** What the URL leaves out is as a new server has it. The text is not echoed: it may hold a password. */
function completeUrl(text: string): string {
  if (!/^postgres(ql)?:\/\//.test(text) || !URL.canParse(text)) {
    throw new Error('expected a command or a postgres:// URL; see pitlane --help');
  }
  const url = new URL(text);
  url.hostname ||= '127.0.0.1';
  url.port ||= DEFAULT_PORT;
  url.username ||= DATABASE_NAME;
  if (url.pathname.length <= 1) url.pathname = `/${DATABASE_NAME}`;
  return url.href;
}

async function runEmbedded(options: DatabaseOptions, run: (target: Target) => Promise<boolean>) {
  const [{ openDatabase }, { serveInProcess }] = await Promise.all([
    import('../database.ts'),
    import('./embedded.ts'),
  ]);
  const database = await openDatabase(options);
  return serveInProcess(database.engine, run).finally(() => database.close());
}

export function defineShell(command: Command): void {
  const steps: Step[] = [];
  command
    .description('run SQL on a server, or with no URL on --data in this process')
    .argument('[url]', 'postgres://user@host:port/database')
    .option('-c, --command <sql>', 'run this and exit; repeatable', (command) =>
      steps.push({ command }),
    )
    .option('-f, --file <path>', 'run this script and exit; repeatable', (file) =>
      steps.push({ file }),
    )
    .option('--csv', 'print results as CSV')
    .addOption(new Option('--json', 'print results as JSON').conflicts('csv'))
    .action(async (url: string | undefined, flags: ShellFlags) => {
      const { isInteractive, runSession } = await import('./session.ts');
      const signal = stopSignal(() => isInteractive(steps));
      const format = flags.csv ? 'csv' : flags.json ? 'json' : 'aligned';
      const run = (target: Target) => runSession(target, { steps, format }, signal);
      const isDone = await (url === undefined
        ? runEmbedded(flags, run)
        : run({ url: completeUrl(url) }));
      if (!isDone) process.exitCode ??= 1;
    });
}
