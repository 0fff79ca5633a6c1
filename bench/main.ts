// npm run bench [-- --quick] [-- section...]

import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { Agent, setGlobalDispatcher } from 'undici';
import { withoutPadding } from '../harness/terminal.ts';
import { MINUTE } from '../src/base/duration.ts';
import { describePeers, MACHINE } from './peers.ts';
import { Run, type Section } from './run.ts';
import { accuracy } from './sections/accuracy.ts';
import { atRest } from './sections/at-rest.ts';
import { backfill } from './sections/backfill.ts';
import { capacity } from './sections/capacity.ts';
import { cluster } from './sections/cluster.ts';
import { dashboard } from './sections/dashboard.ts';
import { errorPrediction } from './sections/error-prediction.ts';
import { frequencyClaims } from './sections/frequency-claims.ts';
import { frequencySketches } from './sections/frequency-sketches.ts';
import { growth } from './sections/growth.ts';
import { ingest } from './sections/ingest.ts';
import { longWindows } from './sections/long-windows.ts';
import { memory } from './sections/memory.ts';
import { misses } from './sections/misses.ts';
import { paperCurves } from './sections/paper-curves.ts';
import { paperInsertion } from './sections/paper-insertion.ts';
import { paperLatency } from './sections/paper-latency.ts';
import { planning } from './sections/planning.ts';
import { pooledTracking } from './sections/pooled-tracking.ts';
import { quantileClaims } from './sections/quantile-claims.ts';
import { quantileSketches } from './sections/quantile-sketches.ts';
import { quietHour } from './sections/quiet-hour.ts';
import { restart } from './sections/restart.ts';
import { ruleFiles } from './sections/rule-files.ts';
import { rules } from './sections/rules.ts';
import { wholeQueries } from './sections/whole-queries.ts';

const QUICK = [longWindows, quietHour, growth, misses, ingest, memory];
const ALL = [
  dashboard,
  ...QUICK,
  planning,
  capacity,
  restart,
  cluster,
  pooledTracking,
  wholeQueries,
  rules,
  ruleFiles,
  backfill,
  atRest,
  accuracy,
  paperLatency,
  paperInsertion,
  paperCurves,
  quantileSketches,
  quantileClaims,
  frequencySketches,
  frequencyClaims,
  errorPrediction,
];

/** The sections that go whole in the manual, since an operator needs them. */
const FOR_MANUAL = [dashboard, misses, rules, backfill, atRest];

const MANUAL_INTRODUCTION = `# Benchmarks

The machine is ${MACHINE}. Each section names its peers, which are on default settings.
A figure is a median, with its quartiles in brackets. A wrong answer fails the run.
The machine's speed can halve between runs, so compare figures only within a section. \`npm run bench\` writes this page and
[more results](../bench/results.md): the times behind the ratios, a million series, accuracy, restarts, clusters, and the PromSketch paper's experiments.

`;

const RESULTS_INTRODUCTION = `# More benchmark results

[The manual](../docs/benchmarks.md) has the main figures, and names the machine. \`npm run bench\` writes both pages
in about two hours, and \`npm run bench -- ingest memory\` rewrites only those sections. \`npm run bench -- --quick\` takes a few
minutes on less data, and writes to \`bench/quick/\`. Missed targets are printed as it runs. The peers are the
programs on the \`PATH\`, and \`.ci/get-peers\` unpacks current ones.

`;

const { values, positionals: names } = parseArgs({
  options: { quick: { type: 'boolean' } },
  allowPositionals: true,
});
const unknown = names.find((name) => !ALL.some((section) => section.name === name));
if (unknown) {
  console.error(
    `There is no section ${unknown}. There are: ${ALL.map(({ name }) => name).join(', ')}`,
  );
  process.exit(2);
}

// By default a connection closes after 4 s unless its server says otherwise, as only promsketch does.
setGlobalDispatcher(new Agent({ keepAliveTimeout: 0.75 * MINUTE }));

const run = new Run(
  values.quick ?? false,
  fileURLToPath(new URL(values.quick ? 'quick' : '.', import.meta.url)),
);
const chosen =
  names.length > 0 ? ALL.filter(({ name }) => names.includes(name)) : run.size(ALL, QUICK);
mkdirSync(join(run.folder, 'plots'), { recursive: true });
try {
  for (const [i, section] of chosen.entries()) {
    console.error(
      `\n[${i + 1}/${chosen.length}] ${section.title}, at ${Math.round(process.uptime())} s`,
    );
    try {
      const peers = section.peers ? `\nMeasured with ${describePeers(section.peers)}.\n` : '';
      const measured = await section.measure(run);
      const only = FOR_MANUAL.includes(section) ? 'manual' : 'results';
      const bodies = typeof measured === 'string' ? { [only]: measured } : measured;
      if (run.isQuick) publish(section, `${Object.values(bodies).join('\n\n')}\n${peers}`, false);
      else
        for (const [page, body] of Object.entries(bodies))
          publish(section, `${body}\n${peers}`, page === 'manual');
    } catch (error) {
      console.error(error);
      process.exitCode = 1;
    }
  }
  console.log(`Targets: ${run.verdicts.met} met, ${run.verdicts.missed} missed.`);
} finally {
  await run.stop();
}

/** Prints a section, and replaces it in its page. */
function publish(fresh: Section, body: string, isForManual: boolean): void {
  const text = `## ${fresh.title}\n\n${body}`;
  console.log(`\n${text}`);
  const page = join(run.folder, isForManual ? '../docs/benchmarks.md' : 'results.md');
  const kept = existsSync(page) ? readFileSync(page, 'utf8').split(/\n(?=## )/) : [];
  const texts = ALL.flatMap((section) =>
    section === fresh ? text : (kept.find((old) => old.startsWith(`## ${section.title}\n`)) ?? []),
  );
  const introduction = isForManual ? MANUAL_INTRODUCTION : RESULTS_INTRODUCTION;
  writeFileSync(page, introduction + withoutPadding(texts.join('\n')));
}
