import { ExponentialHistogram, type HistogramOptions } from './histogram.ts';
import { MergedWindowCache } from './merged-window-cache.ts';
import { PlainBuckets } from './plain-buckets.ts';
import { PlainHead } from './plain-head.ts';

/** A histogram on the JavaScript heap, with no kernels. The store's is FlatHistogram. */
export class PlainHistogram extends ExponentialHistogram {
  declare readonly buckets: PlainBuckets;
  declare readonly head: PlainHead;

  constructor(options: HistogramOptions) {
    super(
      { ...options },
      {
        buckets: new PlainBuckets(options.sketches),
        head: new PlainHead(),
        cacheFor: (data) => new MergedWindowCache(data),
      },
    );
  }

  override get byteLength(): number {
    return this.buckets.byteLength + this.head.byteLength + super.byteLength;
  }
}
