import fc from 'fast-check';

// TEST_SEED explores other cases, and TEST_RUNS more of them.
fc.configureGlobal({
  seed: Number(process.env.TEST_SEED ?? 1),
  numRuns: Number(process.env.TEST_RUNS ?? 100),
});
