/** The server's log, on standard error. */

export function log(message: string): void {
  process.stderr.write(`${new Date().toISOString()} ${message}\n`);
}

/** For what should not have happened. A worker's stack arrives as its error's cause. */
export function logFault(doing: string, fault: unknown): void {
  const origin = fault instanceof Error ? (fault.cause ?? fault) : fault;
  log(`${doing}: ${origin instanceof Error ? (origin.stack ?? origin.message) : String(origin)}`);
}
