import { defineConfig } from 'vitest/config';

const interop = 'test/interop/**/*.test.ts';
const shared = {
  setupFiles: ['test/support/setup.ts'],
  testTimeout: 120_000,
  hookTimeout: 120_000,
};

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          ...shared,
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: [interop],
          maxWorkers: 2,
          sequence: { groupOrder: 1 },
        },
      },
      { test: { ...shared, name: 'interop', include: [interop], fileParallelism: false } },
    ],
  },
});
