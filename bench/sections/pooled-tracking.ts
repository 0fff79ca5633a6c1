import { metric, query, writeHistory } from '../../harness/client.ts';
import { formed, freePorts, startMember } from '../../harness/cluster.ts';
import { dataset } from '../../harness/datasets.ts';
import { errorOf, Statistics } from '../../harness/statistics.ts';
import { percent, table } from '../../harness/terminal.ts';
import { HOUR, SECOND } from '../../src/base/duration.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import type { Section } from '../run.ts';
import { count, paragraphs } from '../text.ts';

const [SERIES, INTERVAL] = [30, 15 * SECOND];
const WINDOW = (24 * HOUR) / INTERVAL;
/** The number of new samples of each series between two queries. */
const STRIDE = 4;
const QUERY = 'pooled_quantile_over_time(0.99, latency[1d])';
/** Nothing is tracked at a `max_error` of Inf. */
const LIMITS = ['Inf', '0.1', '0.05', '0.03'];
const PHASES = { Steady: 1, 'Latency doubled': 2 };

export const pooledTracking: Section = {
  name: 'tracking',
  title: 'A repeated pooled quantile',
  async measure(run) {
    const rounds = run.size(60, 10);
    const ports = await freePorts(3);
    const config = { cache: { series: [{ window: '1d' }] } };
    const nodes = await Promise.all(
      ports.map((port) => run.keep(startMember(port, ports, { config }))),
    );
    await formed(nodes);
    const [{ url }] = nodes;
    const length = WINDOW + Object.keys(PHASES).length * rounds * STRIDE;
    const start = Date.now() - length * INTERVAL;
    const all = Array.from({ length: SERIES }, (_, id) => ({
      labels: labelsFrom({ __name__: 'latency', id: `${id}` }),
      values: dataset('latency', length, id),
    }));
    let written = 0;
    const write = async (samples: number, factor: number) => {
      const series = all.map(({ labels, values }) => {
        for (let i = written; i < written + samples; i++) values[i] *= factor;
        return { labels, values: values.subarray(written, written + samples) };
      });
      await writeHistory(url, { start: start + written * INTERVAL, interval: INTERVAL, series });
      written += samples;
    };
    const traffic = async () =>
      (await metric(url, 'promsketch_cluster_sent_bytes_total')) +
      (await metric(url, 'promsketch_cluster_received_bytes_total'));
    const truth = () => {
      const pooled = new Float64Array(SERIES * WINDOW);
      for (const [i, { values }] of all.entries())
        pooled.set(values.subarray(written - WINDOW, written), i * WINDOW);
      return new Statistics(pooled).quantile(0.99);
    };

    await write(WINDOW, 1);
    const rows = LIMITS.map((limit) => [limit === 'Inf' ? 'Not tracked' : percent(Number(limit))]);
    for (const factor of Object.values(PHASES)) {
      const costs = LIMITS.map(() => ({ bytes: 0, worst: 0 }));
      for (let round = 0; round < rounds; round++) {
        await write(STRIDE, factor);
        const [time, exact] = [(start + (written - 1) * INTERVAL) / SECOND, truth()];
        for (const [i, max_error] of LIMITS.entries()) {
          const before = await traffic();
          const [{ value, bounds = [] }] = (
            await query(url, QUERY, { time, max_error, bounds: true })
          ).body.data.result;
          costs[i].bytes += (await traffic()) - before;
          if (!(Number(bounds[0]) <= exact && exact <= Number(bounds[1])))
            throw new Error(`${exact} is outside ${bounds}`);
          costs[i].worst = Math.max(costs[i].worst, errorOf(Number(value[1]), exact));
        }
      }
      for (const [i, { bytes, worst }] of costs.entries())
        rows[i].push(`${count(Math.round(bytes / rounds))} B`, percent(worst));
    }
    await Promise.all(nodes.map((node) => node.stop('SIGKILL')));
    return paragraphs(
      `Three standalone nodes hold ${SERIES} latency series. One is asked \`${QUERY}\` after each minute of new samples, ${rounds} times in each
phase. The bytes are those of its requests to the other two and their replies, for one query. Every answer was inside its bounds.`,
      table(
        ['`max_error`', ...Object.keys(PHASES).flatMap((phase) => [phase, 'Worst error'])],
        rows,
      ),
      `The tracking paper (Cormode et al.) finds that traffic grows as 1/ε². There a site pushes, and is silent otherwise. Here a node is
asked and always replies, so the request and a short reply are a floor that no ε removes. Where the sketches' own bounds use up ε, nodes always send.`,
    );
  },
};
