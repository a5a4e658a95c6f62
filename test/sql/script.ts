/** Reads golden scripts, and writes them back. `golden.test.ts` describes the format. */
import { parse } from 'libpg-query';

const DIVIDER = '----';
const DIRECTIVES = ['pitlane', 'file', 'params', 'columns', 'scanned'];

function readDirectives(comments) {
  const directives = {};
  for (const comment of comments) {
    const [, name, argument] = /^-- @(\w+) ?(.*)/.exec(comment) ?? [];
    if (name && !DIRECTIVES.includes(name)) throw new Error(`unknown directive: ${comment}`);
    if (name) directives[name] = argument || true;
  }
  return directives;
}

/** The statements' parse trees, or none where the block is there to be a syntax error. */
async function statementsOf(sql) {
  const { stmts } = await parse(sql).catch(() => ({ stmts: [] }));
  return stmts.map(({ stmt }) => stmt);
}

/** For a block that is one `SET` or `RESET`: the name, and the value if there is one. */
function settingOf([first, second]) {
  const set = second ? undefined : first?.VariableSetStmt;
  const constant = set?.args?.[0].A_Const;
  return set && { name: set.name, value: constant?.sval?.sval ?? constant?.ival?.ival };
}

async function readBlock(lines, line) {
  const divider = lines.indexOf(DIVIDER);
  const head = divider < 0 ? lines : lines.slice(0, divider);
  const start = head.findIndex((text) => !text.startsWith('--'));
  const comments = start < 0 ? head : head.slice(0, start);
  const body = head.slice(comments.length).join('\n');
  const directives = readDirectives(comments);
  const statements = body && !directives.file ? await statementsOf(body) : [];
  const last = statements.at(-1) ?? {};
  const returning = (last.InsertStmt ?? last.UpdateStmt ?? last.DeleteStmt)?.returningClause;
  return {
    line,
    head,
    body,
    directives,
    expected: divider < 0 ? undefined : lines.slice(divider + 1),
    returnsRows: Boolean(returning ?? last.SelectStmt ?? last.ExplainStmt ?? last.VariableShowStmt),
    isOrdered: last.SelectStmt ? Boolean(last.SelectStmt.sortClause) : !returning,
    isPlan: Boolean(last.ExplainStmt ?? directives.scanned),
    setting: settingOf(statements),
    creates: statements
      .map((statement) => statement.ExplainStmt?.query ?? statement)
      .flatMap((each) => each.CreateStmt?.relation ?? each.CreateTableAsStmt?.into.rel ?? [])
      .map(({ relname }) => relname),
  };
}

export async function readScript(text) {
  const blocks = [];
  for (const { 0: paragraph, index } of text.matchAll(/.+(?:\n.+)*/g)) {
    blocks.push(await readBlock(paragraph.split('\n'), text.slice(0, index).split('\n').length));
  }
  return blocks;
}

export function writeScript(blocks) {
  const lines = ({ head, expected }) => (expected ? [...head, DIVIDER, ...expected] : head);
  return `${blocks.map((block) => lines(block).join('\n')).join('\n\n')}\n`;
}

export function showRow(cells) {
  const show = (cell) => (cell === null ? 'NULL' : cell.replaceAll('\n', '\\n') || '(empty)');
  return cells.map(show).join(' | ') || '(no columns)';
}

/** An error, in as much detail as the block's expectation has. */
export function showError({ code, position, message, hint }, expected = []) {
  const place = position && /^ERROR \w+ at/.test(expected[0]) ? ` at ${position}` : '';
  const notes = Object.entries({ MESSAGE: message, HINT: hint })
    .filter(([word]) => expected.some((line) => line.startsWith(`${word} `)))
    .map((note) => note.join(' '));
  return [`ERROR ${code}${place}`, ...notes];
}
