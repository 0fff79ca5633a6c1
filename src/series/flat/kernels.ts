/** A place in an arena's memory. */
export type Address = number;

/** What kernels/series exports. Each function is described there, and may grow the memory. */
export interface Kernels {
  // blocks.ts and scratch.ts
  scratchBytes(): number;
  usedBytes(): number;
  peakBytes(): number;
  createSeries(): Address;
  freeSeries(series: Address): void;
  resizeBlock(series: Address, slot: Address, capacity: number): Address;
  fitBlock(series: Address, slot: Address, size: number): Address;

  // runs.ts
  countBefore(list: Address, field: number, time: number): number;
  removeRuns(series: Address, list: Address, from: number, to: number): void;
  putRun(
    series: Address,
    list: Address,
    from: number,
    to: number,
    firstTime: number,
    lastTime: number,
    count: number,
  ): void;

  // head.ts
  stageSamples(length: number): Address;
  readRaw(series: Address, start: number, end: number): Address;
  insertChunk(series: Address, index: number, from: number, to: number): void;
  trimFirstChunk(series: Address, count: number): void;
  packOpen(series: Address): void;
  describeChunk(series: Address, index: number): number;

  // log-bins.ts and buckets.ts
  useLogBins(coarsestLevel: number, finestWidth: number, keysBelowOne: number): void;
  writeBytes(size: number): Address;
  writeBlock(size: number): Address;
  writeNewSummary(from: number, to: number, maxValues: number, maxBins: number): void;
  writeMergedSummary(
    series: Address,
    index: number,
    column: number,
    maxValues: number,
    maxBins: number,
  ): void;
  putNewBucket(series: Address, index: number, from: number, to: number): void;
  putMergedBucket(series: Address, index: number, columns: number): void;
  appendBuckets(totals: Address, series: Address, from: number, to: number, columns: number): void;

  // totals.ts and windows.ts
  newTotals(): Address;
  clearTotals(totals: Address): void;
  appendTotals(totals: Address, later: Address): void;
  appendSpan(totals: Address, series: Address, start: number, end: number, columns: number): void;
  loadBins(interior: Address): void;
  storeBins(series: Address, slot: Address): Address;
  addSpanBins(
    series: Address,
    start: number,
    end: number,
    column: number,
    sign: 1 | -1,
    maxBins: number,
  ): number;
  addSampleBins(): void;
  addEdgeBins(side: number, series: Address, start: number, end: number, column: number): void;
  alignBins(): number;
  joinBinsOutside(low: number, high: number): void;
  poolBins(firstShare: number, lastShare: number): Address;
}
