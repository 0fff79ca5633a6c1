// The kernels of the flat store. src/series/flat/kernels.ts has their types for TypeScript.

export { createSeries, fitBlock, freeSeries, peakBytes, resizeBlock, usedBytes } from './blocks';
export {
  appendBuckets,
  putMergedBucket,
  putNewBucket,
  writeBlock,
  writeBytes,
  writeMergedSummary,
  writeNewSummary,
} from './buckets';
export {
  describeChunk,
  insertChunk,
  packOpen,
  readRaw,
  stageSamples,
  trimFirstChunk,
} from './head';
export { useLogBins } from './log-bins';
export { countBefore, putRun, removeRuns } from './runs';
export { scratchBytes } from './scratch';
export { appendTotals, clearTotals } from './totals';
export {
  addEdgeBins,
  addSampleBins,
  addSpanBins,
  alignBins,
  appendSpan,
  joinBinsOutside,
  loadBins,
  newTotals,
  poolBins,
  storeBins,
} from './windows';
