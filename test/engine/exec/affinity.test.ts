import assert from 'node:assert/strict';
import { homesOf } from '../../../engine/exec/affinity.ts';

describe('the homes of splits', () => {
  const splits = Array.from({ length: 64 }, (_, place) => `segment${place}#0`);
  const namesOf = (names) => {
    const runners = new Map(names.map((name, number) => [number, { name }]));
    return homesOf(splits, runners).map((number) => names[number]);
  };
  const eight = [...'abcdefgh'];

  it('are the same however a server numbers the workers, and evenly filled', () => {
    const homes = namesOf(eight);
    assert.deepEqual(namesOf(eight.toReversed()), homes);
    for (const name of eight) assert.equal(homes.filter((home) => home === name).length, 8);
  });

  it('mostly stay when a worker leaves', () => {
    const [before, after] = [namesOf(eight), namesOf(eight.slice(1))];
    assert.ok(before.filter((home, place) => home === after[place]).length >= 40);
  });
});
