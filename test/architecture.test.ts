import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

// A folder may import only those before it.
const LAYERS =
  'model promql template wire sketch window functions operators backend question shard threads store cache query upkeep storage config cluster rules plan access server cli'.split(
    ' ',
  );

test('folders import one way', () => {
  const folders = readdirSync('src').filter((name) => !name.endsWith('.ts'));
  expect(folders.sort()).toEqual(LAYERS.toSorted());
  for (const [depth, folder] of LAYERS.entries()) {
    for (const file of readdirSync(`src/${folder}`)) {
      const imports = readFileSync(`src/${folder}/${file}`, 'utf8').matchAll(/from '\.\.\/(\w+)/g);
      for (const [, other] of imports)
        expect(LAYERS.slice(0, depth), `${folder}/${file}`).toContain(other);
    }
  }
});
