/** Has workers survey files, and remembers what they found for as long as a file is unchanged. */
import { availableParallelism } from 'node:os';
import type { ConnectorContext } from '../../engine/connector.ts';
import { itemAt } from './columns.ts';
import type { SurveyRequest } from './handle.ts';
import type { SourceFile, Surveyed } from './source-file.ts';

/** The most that is remembered, in characters of JSON. */
const CAPACITY = 8_000_000;

/** File times are coarse, so a file this young could change again and keep its version. */
const SETTLING_MS = 2000;

export class Surveys {
  /** In order of last use. */
  private readonly remembered = new Map<string, { survey: unknown; size: number }>();
  private size = 0;

  /** Of several failures, that of the first file is thrown, unless `onFailure` takes them. */
  async run<Survey>(
    requests: readonly SurveyRequest[],
    context: ConnectorContext,
    onFailure?: (file: SourceFile, error: unknown) => void,
  ): Promise<Surveyed<Survey>[]> {
    const surveyed: Surveyed<Survey>[] = [];
    const width = availableParallelism();
    for (let at = 0; at < requests.length; at += width) {
      const outcomes = await Promise.allSettled(
        requests.slice(at, at + width).map(async (request) => ({
          ...((await this.survey(request, context)) as Survey),
          file: request.file,
        })),
      );
      for (const [index, outcome] of outcomes.entries()) {
        if (outcome.status === 'fulfilled') surveyed.push(outcome.value);
        else if (onFailure) onFailure(itemAt(requests, at + index).file, outcome.reason);
        else throw outcome.reason;
      }
    }
    return surveyed;
  }

  private async survey(request: SurveyRequest, context: ConnectorContext): Promise<unknown> {
    const key = JSON.stringify(request);
    const known = this.remembered.get(key);
    if (known) {
      this.remembered.delete(key);
      this.remembered.set(key, known);
      return known.survey;
    }
    const settled = Date.now() - request.file.changedAt > SETTLING_MS;
    const survey = await context.workers.call('files', request, context.signal);
    if (settled && !this.remembered.has(key)) this.remember(key, survey);
    return survey;
  }

  private remember(key: string, survey: unknown): void {
    const size = key.length + JSON.stringify(survey).length;
    this.remembered.set(key, { survey, size });
    this.size += size;
    for (const [oldest, entry] of this.remembered) {
      if (this.size <= CAPACITY) break;
      this.remembered.delete(oldest);
      this.size -= entry.size;
    }
  }
}
