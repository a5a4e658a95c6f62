// Function servers: one made with the helper, one that misbehaves, and the example, under one Pitlane.
import { startServer } from '../../support/server.ts';
import { callCases } from './calls.ts';
import { exampleCases } from './example.ts';
import { faultCases } from './faults.ts';

describe('function servers', () => {
  const world = { server: undefined };
  before(async () => (world.server = await startServer({ flags: ['--workers', '2'] })));
  after(() => world.server.stop());

  describe('calls', () => callCases(world));
  describe('faults', () => faultCases(world));
  describe('the example', () => exampleCases(world));
});
