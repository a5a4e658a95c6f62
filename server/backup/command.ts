/** `pitlane backup` and `pitlane restore`: their arguments, and what they say at the end. */
import type { Command } from 'commander';
import type { DatabaseOptions } from '../options.ts';
import type { Summary } from './format.ts';

function describe({ entries, objects, timestamp }: Summary): string {
  const time = new Date(Math.floor(timestamp / 1000)).toISOString();
  return `${entries} keys and ${objects} ${objects === 1 ? 'object' : 'objects'}, as of ${time}`;
}

export function defineBackup(command: Command): void {
  command
    .description(
      'copy one snapshot of a database to a directory, whether or not it is being served',
    )
    .argument('<dir>', 'a new or empty directory')
    .option('--url <url>', 'ask the server at http://user@host:port, with PITLANE_PASSWORD')
    .action(async (directory: string, options: DatabaseOptions & { url?: string }) => {
      const summary = await (await import('./backup.ts')).backup(directory, options);
      process.stdout.write(`backed up ${describe(summary)}\n`);
    });
}

export function defineRestore(command: Command): void {
  command
    .description('fill an empty data directory or cluster from a backup')
    .argument('<dir>', 'the directory of the backup')
    .action(async (directory: string, options: DatabaseOptions) => {
      const summary = await (await import('./restore.ts')).restore(directory, options);
      process.stdout.write(`restored ${describe(summary)}\n`);
    });
}
