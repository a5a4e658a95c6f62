/** The messages that run SQL: the simple Query, and those of the extended protocol. */
import { sqlError } from '../../catalog/errors.ts';
import { nth } from '../../engine/plan/build.ts';
import { isBinaryAt } from '../../engine/results/messages.ts';
import type { Step } from '../../engine/session/journal.ts';
import type { Session } from '../../engine/session/session.ts';
import { parseInDialect } from '../../engine/sql/dialects.ts';
import { parseScript, type ScriptStatement } from '../../engine/sql/templates.ts';
import type { CopyChannel, ResultOutput } from '../../engine/statements/context.ts';
import { Fields, type Message, violation } from './inbox.ts';
import {
  BIND_COMPLETE,
  CLOSE_COMPLETE,
  commandComplete,
  EMPTY_QUERY,
  parameterDescription,
  PARSE_COMPLETE,
  rowDescription,
} from './messages.ts';
import type { Outbox } from './outbox.ts';
import { parameterOf } from './parameters.ts';
import { Portal } from './portal.ts';

function readFormats(fields: Fields): boolean[] {
  return fields.list(() => {
    const code = fields.int16();
    if (code > 1) throw sqlError('invalidParameterValue', `unsupported format code: ${code}`);
    return code === 1;
  });
}

function readTarget(fields: Fields): { isPortal: boolean; name: string } {
  const [kind, name] = [String.fromCharCode(fields.byte()), fields.string()];
  fields.end();
  if (kind !== 'S' && kind !== 'P')
    throw violation('invalid subtype of a Describe or Close message');
  return { isPortal: kind === 'P', name };
}

export class Queries {
  readonly #portals = new Map<string, Portal>();

  constructor(
    private readonly session: Session,
    private readonly outbox: Outbox,
    private readonly copyChannel: (signal: AbortSignal) => CopyChannel,
  ) {}

  async simple(body: Buffer, cancel: AbortSignal): Promise<void> {
    const { session, outbox } = this;
    let statements: ScriptStatement[] = [];
    await session.step(async (signal) => {
      const fields = new Fields(body);
      const text = fields.string();
      fields.end();
      statements = await parseScript(text, session.state);
      if (statements.length > 0) return;
      await session.commitImplicit(signal);
      outbox.add(EMPTY_QUERY);
    }, cancel);
    for (const [place, { statement, isInScript, parameters, written }] of statements.entries()) {
      await session.step(async (signal) => {
        const output: ResultOutput = {
          format: { kind: 'DataRow', binary: [] },
          begin: (fields) => outbox.add(rowDescription(fields)),
          write: (bytes) => outbox.write(bytes, signal),
        };
        const invocation = {
          output,
          copy: this.copyChannel(signal),
          isInScript,
          parameters,
          written,
          signal,
        };
        const completion = await session.execute(statement, invocation);
        // A client must not see the last statement succeed and then its commit fail.
        if (place === statements.length - 1) await session.commitImplicit(signal);
        outbox.add(commandComplete(completion));
      }, cancel);
    }
  }

  /** The step for some Parse, Bind, Describe, Execute and Close messages. */
  extended(messages: readonly Message[]): Step {
    return async (signal) => {
      for (const { type, body } of messages) {
        const fields = new Fields(body);
        if (type === 'P') await this.#parse(fields, signal);
        else if (type === 'D') this.#describe(fields);
        else if (type === 'E') await this.#execute(fields, signal);
        else if (type === 'C') await this.#close(fields);
        else {
          const replaced = this.#bind(fields);
          if (replaced?.isReading) await replaced.close();
        }
      }
    };
  }

  /** When a transaction has ended, and with it whatever the portals were running. */
  forgetPortals(): void {
    if (this.#portals.size > 0) this.#portals.clear();
  }

  async #parse(fields: Fields, signal: AbortSignal): Promise<void> {
    const [name, text, oids] = [
      fields.string(),
      fields.string(),
      fields.list(() => fields.int32()),
    ];
    fields.end();
    if (name === '') this.session.prepared.remove(name);
    const statements = await parseInDialect(text, this.session.state);
    if (statements.length > 1) {
      throw sqlError('syntaxError', 'cannot insert multiple commands into a prepared statement');
    }
    const prepared = await this.session.prepare(statements[0], oids, signal);
    this.session.prepared.add(name, prepared);
    this.outbox.add(PARSE_COMPLETE);
  }

  /** Returns the portal that had the name. */
  #bind(fields: Fields): Portal | undefined {
    const { session } = this;
    const [name, source, formats] = [fields.string(), fields.string(), readFormats(fields)];
    const values = fields.list(() => {
      const length = fields.int32();
      return length === -1 ? null : fields.bytes(length);
    });
    const binary = readFormats(fields);
    fields.end();
    const prepared = session.prepared.get(source);
    const { statement, parameterTypes } = prepared;
    session.checkUsable(statement);
    const columns = session.fieldsOf(prepared);
    const mismatch = (what: string) => sqlError('protocolViolation', `bind message ${what}`);
    if (values.length !== parameterTypes.length) {
      throw mismatch(
        `supplies ${values.length} parameters, but prepared statement "${source}" requires ${parameterTypes.length}`,
      );
    }
    if (formats.length > 1 && formats.length !== values.length) {
      throw mismatch(`has ${formats.length} parameter formats but ${values.length} parameters`);
    }
    if (columns && binary.length > 1 && binary.length !== columns.length) {
      throw mismatch(`has ${binary.length} result formats but query has ${columns.length} columns`);
    }
    if (name !== '' && this.#portals.get(name)?.isClosed === false) {
      throw sqlError('duplicateCursor', `cursor "${name}" already exists`);
    }
    const parameters = values.map((bytes, index) =>
      parameterOf(
        nth(parameterTypes, index),
        bytes,
        isBinaryAt(formats, index),
        session.state.settings,
      ),
    );
    const definition = { name, statement, parameters, fields: columns, binary };
    const old = this.#portals.get(name);
    session.journal.assign(this.#portals, name, new Portal(definition, session, this.outbox));
    this.outbox.add(BIND_COMPLETE);
    return old;
  }

  #describe(fields: Fields): void {
    const { isPortal, name } = readTarget(fields);
    if (isPortal) {
      const { definition } = this.#portal(name);
      return this.outbox.add(rowDescription(definition.fields, definition.binary));
    }
    const prepared = this.session.prepared.get(name);
    const columns = this.session.fieldsOf(prepared);
    this.outbox.add(parameterDescription(prepared.parameterTypes));
    this.outbox.add(rowDescription(columns));
  }

  #execute(fields: Fields, signal: AbortSignal): Promise<void> {
    const [name, limit] = [fields.string(), fields.int32()];
    fields.end();
    this.session.checkUsable(this.#portals.get(name)?.definition.statement);
    return this.#portal(name).execute(
      limit > 0 ? limit : Infinity,
      this.copyChannel(signal),
      signal,
    );
  }

  async #close(fields: Fields): Promise<void> {
    const { isPortal, name } = readTarget(fields);
    if (isPortal) {
      await this.#portals.get(name)?.close();
      this.session.journal.assign(this.#portals, name, undefined);
    } else this.session.prepared.remove(name);
    this.outbox.add(CLOSE_COMPLETE);
  }

  #portal(name: string): Portal {
    const portal = this.#portals.get(name);
    if (portal && !portal.isClosed) return portal;
    throw sqlError('invalidCursorName', `portal "${name}" does not exist`);
  }
}
