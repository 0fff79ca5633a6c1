import { table } from '../../harness/terminal.ts';
import * as claims from '../frequencies/claims.ts';
import { zipf } from '../frequencies/data.ts';
import { exactCounts } from '../frequencies/exact.ts';
import type { Section } from '../run.ts';
import { count, paragraphs } from '../text.ts';

export const frequencyClaims: Section = {
  name: 'frequency-claims',
  title: "The frequency papers' claims",
  async measure(run) {
    const values = zipf(run.size(2_000_000, 200_000), 1, claims.CLIENTS);
    const trace = { values, counts: exactCounts(values) };
    const rows = [
      [
        'Frequency quantiles',
        'Off by 0.43–2.09 samples on average',
        claims.powerLawError(trace),
        'Our counts follow a power law by construction',
      ],
      [
        'Elastic-C',
        '2.2–27% less error than Elastic',
        claims.elasticCGain(trace),
        'Other traffic; the gain is largest where counters are scarce',
      ],
      [
        'Elastic_HH',
        '5.7–7.5× less error than Elastic on heavy values',
        claims.elasticHHGain(trace),
        'Our heavy values come from the start, and keep their cells',
      ],
      [
        'ResidualSketch',
        "F1 over 87%, 26% above CocoSketch's; 10× less error",
        claims.residualAgainstCoco(trace),
        'Our networks are all a third over the threshold, so errors seldom change a verdict',
      ],
      [
        'SteadySketch',
        'Precision over 96% in 50 KB',
        claims.steadyPrecision(run.size(40, 8)),
        'Zipf 1 has 5,000 values a period, which fill the filter',
      ],
      [
        'AEE',
        '5–30× faster than full counters',
        claims.aeeSpeedUp(trace, run.size(6, 1)),
        'The gain grows with the stream, and theirs has 98 million',
      ],
      [
        'A-CM',
        'Worst error at 10⁷: 6.4% with 11 bits, under 1% with 14',
        claims.hsacWorstError(run.size(100, 10)),
        'At 14 bits, rounding alone has a standard deviation of 0.7%',
      ],
      [
        'SAPTM',
        'Exact, and 14–70× faster than sketches',
        claims.saptmAgainstUniversal(trace),
        'Theirs is an FPGA against CPUs',
      ],
    ];
    return paragraphs(
      `At the papers' sizes. In place of their packet traces: ${count(values.length)} independent samples of Zipf 1.0, with ${count(trace.counts.size)} addresses.`,
      table(['Paper', 'Claim', 'Measured', 'Why they differ'], rows, 4),
    );
  },
};
