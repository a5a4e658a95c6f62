/** Lets the kernel pull rows from our own code as it needs them, through a table function. */
import { DuckDBTableFunction } from '@duckdb/node-api';
import duckdb from '@duckdb/node-bindings';
import { type SqlError, toSqlError } from '../../catalog/errors.ts';
import type { SqlType } from '../../catalog/types.ts';
import { RAISED_MARK } from '../sql/functions/definition.ts';
import type { TaskContext } from '../worker-connector.ts';
import type { Kernel } from './kernel.ts';
import { logicalType } from './vectors/layout.ts';

const FUNCTION = 'offered_rows';

/** One reading of what is offered. */
export interface ChunkSource {
  /** An empty chunk ends the reading. */
  fill(chunk: duckdb.DataChunk): void;
  close(): void;
}

export interface Offered {
  /** Of the columns `f0`, `f1` and so on. There is at least one. */
  readonly types: readonly SqlType[];
  readonly estimatedRows?: number;
  open(): ChunkSource;
}

interface Offer extends Offered {
  readonly signal: AbortSignal;
  readonly scans: Map<object, ChunkSource>;
  /** Kept for the second run that brings a failed query's error out. */
  failure?: SqlError;
}

type Task = Pick<TaskContext, 'signal' | 'onEnd'> & { readonly kernel: Kernel };

/** What one kernel can scan, by the number that the function takes. */
class Offers {
  readonly #offers = new Map<number, Offer>();
  #lastId = 0;

  constructor(kernel: Kernel) {
    const wrapper = new DuckDBTableFunction();
    const table = wrapper.table_function;
    duckdb.table_function_set_name(table, FUNCTION);
    duckdb.table_function_add_parameter(table, duckdb.create_logical_type(duckdb.Type.BIGINT));
    duckdb.table_function_set_bind(table, (info) => {
      const id = Number(duckdb.get_int64(duckdb.bind_get_parameter(info, 0)));
      const { types, estimatedRows } = this.#find(id);
      types.forEach((type, place) => {
        duckdb.bind_add_result_column(info, `f${place}`, logicalType(type));
      });
      if (estimatedRows !== undefined) duckdb.bind_set_cardinality(info, estimatedRows, false);
      duckdb.bind_set_bind_data(info, { id });
    });
    duckdb.table_function_set_init(table, (info) => {
      duckdb.init_set_max_threads(info, 1);
      duckdb.init_set_init_data(info, {});
    });
    duckdb.table_function_set_function(table, (info, chunk) => {
      const { id } = duckdb.function_get_bind_data(info) as { id: number };
      try {
        this.#fill(this.#find(id), duckdb.function_get_init_data(info)!, chunk);
      } catch (error) {
        duckdb.function_set_error(info, RAISED_MARK + JSON.stringify(toSqlError(error)));
      }
    });
    kernel.registerTableFunction(wrapper);
  }

  add(task: Task, offered: Offered): number {
    const id = ++this.#lastId;
    const scans = new Map<object, ChunkSource>();
    this.#offers.set(id, { ...offered, signal: task.signal, scans });
    task.onEnd(() => {
      this.#offers.delete(id);
      for (const scan of scans.values()) scan.close();
    });
    return id;
  }

  #find(id: number): Offer {
    const offer = this.#offers.get(id);
    if (!offer) throw new Error('the task that offered these rows has ended');
    return offer;
  }

  /** The kernel keeps `token` until it is collected, so the scan's memory does not hang on it. */
  #fill(offer: Offer, token: object, chunk: duckdb.DataChunk): void {
    offer.signal.throwIfAborted();
    if (offer.failure) throw offer.failure;
    try {
      const scan = offer.scans.get(token) ?? offer.open();
      offer.scans.set(token, scan);
      scan.fill(chunk);
    } catch (error) {
      throw (offer.failure = toSqlError(error));
    }
  }
}

const offersByKernel = new WeakMap<Kernel, Offers>();

/** A relation in the kernel's SQL, good for any number of runs until the task ends. */
export function offer(task: Task, offered: Offered): string {
  const offers = offersByKernel.get(task.kernel) ?? new Offers(task.kernel);
  offersByKernel.set(task.kernel, offers);
  return `${FUNCTION}(${offers.add(task, offered)})`;
}
