import { expect, test } from 'vitest';
import { memoByLabels } from '../../src/base/label-memo.ts';
import { labelsFrom, labelsJson } from '../../src/base/labels.ts';

const setsOf = (name) => Array.from({ length: 20 }, (_, i) => labelsFrom({ [name]: `${10 + i}` }));

test('a full memo keeps what it has, and in time makes room for other label sets', () => {
  let calls = 0;
  const counted = (labels) => {
    calls++;
    return labelsJson(labels);
  };
  // Ten of these label sets fit.
  const jsonOf = memoByLabels(counted, 1050);
  const callsFor = (sets) => {
    calls = 0;
    expect(sets.map(jsonOf)).toEqual(sets.map(labelsJson));
    return calls;
  };
  const [old, fresh] = [setsOf('a'), setsOf('b').slice(0, 5)];
  expect([callsFor(old), callsFor(old), callsFor(old)]).toEqual([20, 10, 10]);
  const later = Array.from({ length: 40 }, () => callsFor(fresh));
  expect([later[0], later.at(-1)]).toEqual([5, 0]);
});
