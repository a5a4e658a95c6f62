/** The backslash commands. */
import { createReadStream } from 'node:fs';
import { runCopy } from './copy.ts';
import { ALL_RELATIONS, describeRelations, LISTINGS } from './describe.ts';
import { pathOf, streamInput } from './input.ts';
import { cancelJob, followJob, LIST_JOBS, submitJob } from './jobs.ts';
import type { Shell, Turn } from './shell.ts';

const MAX_SCRIPT_DEPTH = 32;

interface Command {
  readonly takes: string;
  readonly does: string;
  run(shell: Shell, argument: string, turn: Turn): void | Promise<void>;
}

function toggled(argument: string, current: boolean): boolean {
  if (argument === '') return !current;
  if (/^(on|off)$/i.test(argument)) return /^on$/i.test(argument);
  throw new Error(`expected on or off, not "${argument}"`);
}

async function include(shell: Shell, argument: string, { signal }: Turn): Promise<void> {
  if (argument === '') throw new Error('\\i needs the name of a file');
  if (shell.depth >= MAX_SCRIPT_DEPTH) throw new Error('scripts include each other too deeply');
  const path = pathOf(argument);
  const file = createReadStream(path);
  shell.depth++;
  try {
    await shell.runScript({ input: streamInput(path, () => file), signal });
  } finally {
    shell.depth--;
    file.destroy();
  }
}

function help(): string {
  const lines = [...COMMANDS].map(
    ([name, { takes, does }]) => `  ${`\\${name} ${takes}`.padEnd(28)}${does}`,
  );
  return `${lines.join('\n')}

In a pattern, * stands for any text and ? for any character: \\dt sales.*
A semicolon ends a statement. Tab completes, Ctrl-R searches the history, Ctrl-C cancels.
`;
}

export const COMMANDS: ReadonlyMap<string, Command> = new Map<string, Command>([
  [
    'd',
    {
      takes: '[PATTERN]',
      does: 'describe relations, or with no pattern list them',
      run: (shell, pattern, turn) =>
        pattern === ''
          ? shell.runOwnSql(ALL_RELATIONS.sql(pattern), turn)
          : describeRelations(shell, pattern, turn),
    },
  ],
  ...Object.entries(LISTINGS).map(([name, { of, sql }]): [string, Command] => [
    name,
    {
      takes: '[PATTERN]',
      does: `list ${of}`,
      run: (shell, pattern, turn) => shell.runOwnSql(sql(pattern), turn),
    },
  ]),
  [
    'x',
    {
      takes: '[on|off]',
      does: 'show each column on a line of its own',
      run(shell, argument) {
        if (!shell.isForReading) throw new Error(`\\x does not apply to --${shell.format}`);
        const isOn = toggled(argument, shell.format === 'expanded');
        shell.format = isOn ? 'expanded' : 'aligned';
        shell.remark(`Expanded display is ${isOn ? 'on' : 'off'}.`);
      },
    },
  ],
  [
    'timing',
    {
      takes: '[on|off]',
      does: 'show how long each statement takes',
      run(shell, argument) {
        shell.isTiming = toggled(argument, shell.isTiming);
        shell.remark(`Timing is ${shell.isTiming ? 'on' : 'off'}.`);
      },
    },
  ],
  ['i', { takes: 'FILE', does: 'run a script', run: include }],
  [
    'copy',
    {
      takes: 'TABLE FROM|TO FILE',
      does: "COPY, with a file on the shell's side",
      run: runCopy,
    },
  ],
  [
    'job',
    {
      takes: 'STATEMENT',
      does: 'run it as a batch job, and follow that',
      run: async (shell, sql, turn) => followJob(shell, await submitJob(shell, sql, turn), turn),
    },
  ],
  [
    'submit',
    {
      takes: 'STATEMENT',
      does: 'start it as a batch job',
      run: async (shell, sql, turn) => void (await submitJob(shell, sql, turn)),
    },
  ],
  ['follow', { takes: 'ID', does: "show a job's progress, and then its result", run: followJob }],
  ['cancel', { takes: 'ID', does: 'cancel a job', run: cancelJob }],
  [
    'jobs',
    {
      takes: '',
      does: 'list batch jobs',
      run: (shell, _, turn) => shell.runOwnSql(LIST_JOBS, turn),
    },
  ],
  ['?', { takes: '', does: 'show this help', run: (shell) => shell.show(help()) }],
  ['q', { takes: '', does: 'quit', run: (shell) => void (shell.hasQuit = true) }],
]);

export async function runCommand(shell: Shell, text: string, turn: Turn): Promise<void> {
  const [, name = '', argument = ''] = /^\\([^\s;(]*)\s*(.*?)[\s;]*$/s.exec(text) ?? [];
  const command = COMMANDS.get(name);
  if (!command) throw new Error(`there is no command \\${name}; try \\? for help`);
  await command.run(shell, argument, turn);
}
