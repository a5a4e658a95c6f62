/** `LANGUAGE remote`: the body is a function's name on the server that `SET server` names. */
import { sqlError } from '../../../../catalog/errors.ts';
import { signatureOf } from './description.ts';
import type { Language } from './language.ts';

const WRAPPER = 'remote';

export const remote: Language = {
  options: ['server'],

  check({ name, body, symbol, server }) {
    const refusal = (problem: string) =>
      sqlError('invalidFunctionDefinition', `remote function ${name} ${problem}`, {
        hint: "Write LANGUAGE remote SET server = its_server AS 'its name there'.",
      });
    if (!server) throw refusal('needs a server');
    if (body === '' || symbol !== undefined) throw refusal('needs one name after AS');
    if (server.wrapper !== WRAPPER)
      throw sqlError('wrongObjectType', `server "${server.name}" is not a function server`);
  },

  bodyOf: (described) => ({
    acceptsNull: described.isFold || !described.strict,
    served: {
      connector: WRAPPER,
      described,
      folding: () => signatureOf({ ...described, isFold: true }),
    },
  }),
};
