// Stands between Pitlane and a source, counts connections, and fails on demand.
import { once } from 'node:events';
import { connect, createServer } from 'node:net';

export class Relay {
  /** How many connections are open, have been at once, and have been in all. */
  open = 0;
  peak = 0;
  total = 0;
  /** What each connection sent first. */
  greetings = [];
  /** After so many more bytes from the source, `fault` happens: `stall` or `cut`. */
  budget = Infinity;
  fault = 'stall';
  #sockets = new Set();

  static async before(source) {
    const relay = new Relay();
    const url = new URL(source.url);
    const port = Number(url.port);
    relay.listener = createServer({ allowHalfOpen: true }, (near) =>
      relay.#join(near, connect(port, '127.0.0.1')),
    );
    await once(relay.listener.listen(0, '127.0.0.1'), 'listening');
    url.port = relay.listener.address().port;
    // Under TLS a connection ends a moment before its socket does, and would be counted too long.
    relay.url = `${url.href}?sslmode=disable`;
    return relay;
  }

  cut() {
    for (const socket of this.#sockets) socket.destroy();
  }

  stop() {
    this.cut();
    this.listener.close();
  }

  #join(near, far) {
    this.total++;
    this.peak = Math.max(this.peak, ++this.open);
    near.once('data', (bytes) => this.greetings.push(bytes));
    near.pipe(far);
    far.on('data', (bytes) => {
      near.write(bytes.subarray(0, Math.max(0, Math.min(this.budget, bytes.length))));
      this.budget -= bytes.length;
      if (this.budget <= 0 && this.fault === 'cut') near.end();
    });
    far.on('close', () => {
      this.open--;
      near.resume().end();
    });
    near.on('close', () => far.destroy());
    for (const socket of [near, far]) this.#sockets.add(socket.setNoDelay().on('error', () => {}));
  }
}
