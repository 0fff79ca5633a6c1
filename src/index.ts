// The package's public API.

export { type Server, type ServerOptions, startServer } from './app/server.ts';
export { type Estimate, relativeError } from './base/estimate.ts';
export type { Samples, Span } from './base/samples.ts';
export { ConfigError, loadConfig, parseConfig } from './config/load.ts';
export type { Config, ConfigInput } from './config/schema.ts';
export type { AppendOutcome, HistogramOptions } from './series/buckets/histogram.ts';
export { SlidingWindow, type WindowResult } from './series/functions/sliding-window.ts';
export { type ElasticSizes, ElasticSketch } from './sketch/elastic.ts';
export { type GkSizes, GkSketch } from './sketch/gk.ts';
export { type KllSizes, KllSketch } from './sketch/kll.ts';
export { type QdigestSizes, QdigestSketch } from './sketch/qdigest/qdigest.ts';
export { type ResidualSizes, ResidualSketch } from './sketch/residual.ts';
export { type SamplingSizes, SamplingSketch } from './sketch/sampling.ts';
export type { Sketch } from './sketch/sketch.ts';
export { type SplineSizes, SplineSketch } from './sketch/spline/spline.ts';
export { type ThetaSizes, ThetaSketch } from './sketch/theta/theta.ts';
export { type UddSizes, UddSketch } from './sketch/udd/udd.ts';
export { type UnivSizes, UnivSketch } from './sketch/univ/univ.ts';
