/** Describes the table that files of messages make: a column for each field of the message. */
import { recordTypeOf } from '../../../catalog/schema/objects.ts';
import type { Environment } from '../../../engine/environment.ts';
import { layoutOf, requireMessage } from '../../../engine/protobuf/messages.ts';
import { required } from '../../../engine/sql/parse.ts';
import type { Described, SurveyRequest } from '../handle.ts';
import type { Options } from '../options.ts';
import type { SourceFile, Surveyed } from '../source-file.ts';
import { type Frames, type Framing, FRAMINGS } from './frames.ts';
import { countOf } from './scan.ts';

export const MESSAGE_OPTIONS = ['message', 'framing'];

export interface MessageOptions {
  readonly kind: 'protobuf';
  readonly message: string;
  readonly framing: Framing;
}

export function messageOptions(given: Options): MessageOptions {
  const message = given.text('message');
  if (!message) throw given.invalid('message', 'must name a message that load_proto has loaded');
  return { kind: 'protobuf', message, framing: given.choice('framing', FRAMINGS) ?? 'delimited' };
}

export async function describeMessages(
  survey: (request: (file: SourceFile) => SurveyRequest) => Promise<Surveyed<Frames>[]>,
  { message, framing }: MessageOptions,
  environment: Environment,
): Promise<Described> {
  const type = recordTypeOf(requireMessage(message, environment));
  const layout = required(layoutOf(type, environment));
  const files = await survey((file) => ({ format: 'protobuf', file, framing }));
  const estimatedRows = files.reduce((sum, each) => sum + countOf(each), 0);
  return {
    fields: type.fields,
    handle: { format: 'protobuf', files, framing, layout, estimatedRows },
  };
}
