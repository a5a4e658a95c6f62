/**
 * One function in a QuickJS of its own. Each has its own WebAssembly memory, whose maximum is the
 * memory limit: in this build QuickJS cannot tell the size of its blocks, so its own limit leaks.
 * Nothing in that memory need be freed at the end, since all of it is dropped.
 */
import { randomInt } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import variant from '@jitl/quickjs-wasmfile-release-sync';
import {
  newQuickJSWASMModuleFromVariant,
  newVariant,
  type QuickJSContext,
  type QuickJSHandle,
  type QuickJSSyncVariant,
} from 'quickjs-emscripten-core';
import { type Condition, SqlError, sqlError, sqlState } from '../../catalog/errors.ts';
import type { Batch, Value } from '../../catalog/values/value.ts';
import { bytesOf, slicesOf, toWire } from './arguments.ts';
import type { Results, Script, Work } from './protocol.ts';
import { fromWire, unwrapped } from './results.ts';
import { FILE_NAME, sourceOf } from './source.ts';
import type { Host, Order, Outcome, Slice, Thrown, Wire } from './wire.ts';

/** The part of the standard interface that is used here, which Node's types leave out. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Memory: new (pages: { initial: number; maximum: number }) => WasmMemory;
};

interface WasmMemory {
  readonly buffer: ArrayBuffer;
  grow(pages: number): number;
}

const PAGE_BYTES = 2 ** 16;
const INITIAL_PAGES = 256;

/** A batch's results may be this many times the size of the memory that they pass through. */
const RESULTS_PER_MEMORY = 4;

const MAX_MESSAGE_LENGTH = 1000;

/** The SQLSTATEs that a script may raise. Others mean something to the server, such as a retry. */
const OWN_CODES = /^(22|23|38|P0)[0-9A-Z]{3}$/;

const wasmModule = new WebAssembly.Module(
  readFileSync(createRequire(import.meta.url).resolve('@jitl/quickjs-wasmfile-release-sync/wasm')),
);
const driver = readFileSync(new URL('./javascript-guest.js', import.meta.url), 'utf8');

/** QuickJS seeds `Math.random` from the clock, so workers that start together would draw alike. */
function withRandomClock<T>(work: () => T): T {
  const { now } = Date;
  Date.now = () => randomInt(2 ** 42);
  try {
    return work();
  } finally {
    Date.now = now;
  }
}

export class Sandbox {
  #context!: QuickJSContext;
  #carryOut!: QuickJSHandle;
  #memory!: WasmMemory;
  #isOutOfMemory = false;
  /** Why the host refused what the driver last asked of it. */
  #refusal?: unknown;
  #slices: Iterator<Slice, unknown> = [].values();
  #results: Value[] = [];
  #resultBytes = 0;
  /** How long the set that is being read in parts has run. */
  #setNs = 0n;

  private constructor(
    private readonly script: Script,
    private readonly beat: (spentNs?: bigint) => void,
  ) {}

  /** `beat` is called whenever a call begins, give or take some milliseconds. */
  static async open(script: Script, beat: (spentNs?: bigint) => void): Promise<Sandbox> {
    const sandbox = new Sandbox(script, beat);
    const wasmMemory = sandbox.#newMemory();
    sandbox.#memory = wasmMemory;
    const base = variant as unknown as QuickJSSyncVariant;
    const quickJs = await newQuickJSWASMModuleFromVariant(
      newVariant(base, { wasmModule, wasmMemory }),
    );
    sandbox.#context = withRandomClock(() => quickJs.newContext());
    sandbox.#guarded(() => sandbox.#load());
    return sandbox;
  }

  get bytes(): number {
    return this.#memory.buffer.byteLength;
  }

  run(work: Work): Results {
    return this.#guarded(() => this.#run(work));
  }

  #newMemory() {
    const maximum = Math.floor(this.script.limits.memoryBytes / PAGE_BYTES);
    const memory = new WebAssembly.Memory({ initial: INITIAL_PAGES, maximum });
    const grow = memory.grow.bind(memory);
    // The allocator asks for less after a refusal, so only its last attempt counts.
    memory.grow = (pages) => {
      this.#isOutOfMemory = true;
      const before = grow(pages);
      this.#isOutOfMemory = false;
      return before;
    };
    return memory;
  }

  #load(): void {
    const context = this.#context;
    const exports = context.evalCode(`(() => {${driver}\nreturn guest;})()`, 'driver').unwrap();
    const host = context.newObject();
    const calls: Host = {
      take: () => JSON.stringify(this.#slices.next().value),
      give: (results) => this.#keep(JSON.parse(results) as Wire[]),
      settle: (state) =>
        JSON.stringify(toWire(this.script.result, this.#valueOf(JSON.parse(state) as Wire))),
      beat: () => this.beat(),
    };
    for (const name of Object.keys(calls) as (keyof Host)[]) {
      const call = context.newFunction(name, (text?: QuickJSHandle) => {
        try {
          const answer = calls[name](text ? context.getString(text) : '');
          return typeof answer === 'string' ? context.newString(answer) : undefined;
        } catch (error) {
          throw (this.#refusal = error);
        }
      });
      context.setProp(host, name, call);
    }
    const user = this.#compile();
    const drive = context.getProp(exports, 'drive');
    this.#carryOut = context.callFunction(drive, context.undefined, user, host).unwrap();
    context.runtime.setMaxStackSize(this.script.limits.stackBytes);
  }

  #compile(): QuickJSHandle {
    const context = this.#context;
    const source = sourceOf(this.script);
    this.beat();
    const compiled = context.evalCode(`(${source})`, FILE_NAME, { type: 'global' });
    // A body that closes the function's brace by itself may still leave a valid program.
    if (!compiled.error && context.getString(compiled.value) === source) return compiled.value;
    const { message = "unexpected '}'", stack = '' } = Object(
      compiled.error && context.dump(compiled.error),
    ) as Partial<Error>;
    throw this.#error('syntaxError', `has a syntax error${this.#place(stack)}: ${message}`);
  }

  #run(work: Work): Results {
    const { result: state, isStrict, returnsSet } = this.script;
    switch (work.kind) {
      case 'compile':
        return { values: [] };
      case 'call': {
        const { rowCount } = work.args;
        const { values, counts } = this.#order(
          { kind: returnsSet ? 'callSet' : 'call', rowCount },
          work.args,
        );
        let taken = 0;
        const sets = counts?.map((count) => values.slice(taken, (taken += count)));
        return this.#counted((returnsSet ? sets : values) ?? [], rowCount);
      }
      case 'fold': {
        const { lengths, args } = work.runs;
        const starts = work.runs.starts.map((start): [] | [Wire] =>
          start === undefined ? [] : [toWire(state, start)],
        );
        const { values } = this.#order({ kind: 'fold', state, isStrict, starts, lengths }, args);
        return this.#counted(values, starts.length);
      }
      case 'firstRows':
      case 'moreRows': {
        const args = work.kind === 'firstRows' ? work.args : { rowCount: 0, columns: [] };
        const start = process.hrtime.bigint();
        if (work.kind === 'firstRows') this.#setNs = 0n;
        const { values, counts } = this.#order({ kind: work.kind }, args);
        this.#setNs += process.hrtime.bigint() - start;
        return { values, isLast: counts !== undefined };
      }
    }
  }

  #counted(values: Value[], due: number): Results {
    if (values.length === due) return { values };
    throw new Error(`${values.length} of ${due} results came back`);
  }

  #order(order: Order, args: Batch) {
    const context = this.#context;
    const types = this.script.parameters.map(({ type }) => type);
    const values: Value[] = [];
    this.#slices = slicesOf(order.kind === 'fold' ? types.slice(1) : types, args);
    [this.#results, this.#resultBytes, this.#refusal] = [values, 0, undefined];
    this.beat(order.kind === 'moreRows' ? this.#setNs : 0n);
    const answer = context
      .newString(JSON.stringify(order))
      .consume((text) => context.callFunction(this.#carryOut, context.undefined, text).unwrap())
      .consume((text) => context.getString(text));
    this.#results = [];
    if (this.#refusal) throw this.#refusal as Error;
    const { thrown, counts } = JSON.parse(answer) as Outcome;
    if (thrown) throw this.#raised(thrown);
    return { values, counts };
  }

  #valueOf(wire: Wire): Value {
    const { result, column, settings } = this.script;
    const isDocument = result.kind === 'json' || result.kind === 'jsonb';
    try {
      return fromWire(result, isDocument ? wire : unwrapped(wire, column), settings);
    } catch (error) {
      if (!(error instanceof SqlError)) throw error;
      const message = `function ${this.script.name} returned a bad value: ${error.message}`;
      throw new SqlError({ ...error.toJSON(), message });
    }
  }

  #keep(results: readonly Wire[]): void {
    for (const wire of results) {
      const value = this.#valueOf(wire);
      this.#results.push(value);
      this.#resultBytes += bytesOf(value);
    }
    if (this.#resultBytes > RESULTS_PER_MEMORY * this.script.limits.memoryBytes)
      throw this.#outOfMemory();
  }

  /** After a failed allocation no result is to be trusted, even if the script has caught the error. */
  #guarded<T>(work: () => T): T {
    try {
      const result = work();
      if (!this.#isOutOfMemory) return result;
    } catch (error) {
      if (!this.#isOutOfMemory) throw this.#explained(error);
    }
    throw this.#outOfMemory();
  }

  #explained(error: unknown): SqlError {
    if (error instanceof SqlError) {
      if (error.message.startsWith(`function ${this.script.name} `)) return error;
      const message = `function ${this.script.name} cannot take its argument: ${error.message}`;
      return new SqlError({ ...error.toJSON(), message });
    }
    const text = String(error);
    if (text.includes('call stack')) return this.#tooDeep('');
    return this.#error('externalRoutineException', `failed: ${text}`);
  }

  #raised({ text, stack, code }: Thrown): SqlError {
    if (text === 'InternalError: out of memory') return this.#outOfMemory();
    if (text === 'InternalError: stack overflow') return this.#tooDeep(stack);
    const shown = text.slice(0, MAX_MESSAGE_LENGTH).toWellFormed().replaceAll('\0', '');
    return new SqlError({
      code: OWN_CODES.test(code) ? code : sqlState('externalRoutineException'),
      message: `function ${this.script.name} failed${this.#place(stack)}: ${shown}`,
    });
  }

  /** The innermost line of the body in a stack trace. The wrapper's last line counts as the body's. */
  #place(stack: string): string {
    const line = new RegExp(`${FILE_NAME}:(\\d+)`).exec(stack)?.[1];
    return line ? ` at line ${Math.min(Number(line), this.script.body.split('\n').length)}` : '';
  }

  #outOfMemory(): SqlError {
    return this.#error(
      'outOfMemory',
      'ran out of memory',
      'The limit is the setting javascript_memory, which only a superuser can take past 256MB.',
    );
  }

  #tooDeep(stack: string): SqlError {
    const problem = `ran out of stack${this.#place(stack)}`;
    return this.#error(
      'statementTooComplex',
      problem,
      'The limit is the setting javascript_stack.',
    );
  }

  #error(condition: Condition, problem: string, hint?: string): SqlError {
    return sqlError(condition, `function ${this.script.name} ${problem}`, { hint });
  }
}
