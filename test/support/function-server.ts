/** An HTTP server in this process, to stand as a function server. */
import { once } from 'node:events';
import { createServer } from 'node:http';

export async function listen(listener) {
  const server = createServer(listener).listen(0, '127.0.0.1');
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}`;
  return {
    url,
    definition(name, more = {}) {
      const options = Object.entries({ url, ...more }).map(([key, text]) => `${key} '${text}'`);
      return `CREATE SERVER ${name} FOREIGN DATA WRAPPER remote OPTIONS (${options.join(', ')})`;
    },
    async stop() {
      server.close().closeAllConnections();
    },
  };
}
