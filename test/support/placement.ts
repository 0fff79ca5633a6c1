import { countUp } from './servers.ts';

/** As the first of this many members sees it. */
export const placementOf = (size) => ({
  members: countUp(size).map((i) => `http://promsketch-${i}:9490`),
  self: 0,
  replicas: 2,
});
