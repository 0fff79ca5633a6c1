// The hot loops of src/remote/wire, which lays out the memory and words the errors.

export {
  exemplarCount,
  histogramCount,
  placeKeys,
  placeSamples,
  placeSeries,
  sampleCount,
  seriesCount,
  spanCount,
} from './batch';
export { addKey, findKey, moveSlots, seedHash } from './key-table';
export { decompress } from './snappy';
export { decodeVersion1, decodeVersion2 } from './write';
export { decodeXorChunk } from './xor-chunk';
