import { expect, test } from 'vitest';
import { table, withoutPadding } from '../../../harness/terminal.ts';
import { AGGREGATIONS, FUNCTIONS } from '../../../src/promql/signatures.ts';
import { AGGREGATORS, OPERATIONS } from '../../../src/query/operators/table.ts';
import { WINDOW_FUNCTIONS } from '../../../src/series/functions/table.ts';

const SUMMARIES = {
  totals: ['Totals', 'Proven'],
  quantiles: ['A [quantile sketch](sizing.md#choose-sketches)', 'Proven; with some, at 99%'],
  frequencies: ['A [frequency sketch](sizing.md#choose-sketches)', 'Proven; with some, at 99%'],
  samples: ['Raw samples, else the backend', 'Exact'],
};
const GUARANTEES = {
  carries: 'Carried',
  settles: 'Carried; a close call is settled exactly',
  needsExact: 'Needs exact input',
  ignores: 'Exact',
};
/** The evaluator has these itself. */
const OWN = {
  info: { guarantee: 'carries', isLeftToBackend: true },
  ...Object.fromEntries(
    ['start', 'end', 'step', 'range'].map((name) => [name, { guarantee: 'ignores' }]),
  ),
};

function versions({ isExtra, since, until, feature, stableSince }) {
  if (isExtra) return 'Not in Prometheus';
  const flag = feature && (stableSince ? `, experimental until ${stableSince}` : ', experimental');
  return since ? `From ${since}${flag ?? ''}` : until ? `Before ${until}` : '';
}

/** One row for all functions that share a description. */
function rowsOf(signatures, describe) {
  const rows = new Map();
  for (const row of signatures.toSorted((a, b) => (a.name < b.name ? -1 : 1))) {
    const cells = JSON.stringify([...describe(row), versions(row)]);
    rows.set(cells, [...(rows.get(cells) ?? []), `\`${row.name}\``]);
  }
  return [...rows].map(([cells, names]) => [names.join(', '), ...JSON.parse(cells)]);
}

const operation =
  (operations) =>
  ({ name }) => [
    operations[name].isLeftToBackend ? 'The backend, if there is one' : 'Here',
    GUARANTEES[operations[name].guarantee],
  ];

// `npx vitest run reference.test --update` rewrites the page.
test('docs/functions.md lists every function as the tables declare it', async () => {
  const section = (title, rows) =>
    `## ${title}\n\n${table(['Name', 'Answered from', 'Bounds', 'Versions'], rows, 4)}\n`;
  const page = [
    '# Function reference\n\nEvery function, where it is answered, and what becomes of its bounds. "Totals" are the exact count, sum and\nextremes that every bucket has. "Carried" means that the result\'s bounds are computed from the input\'s.\nThe functions that are not in Prometheus are described in [the API reference](api.md).\n',
    section(
      'Functions of a range',
      rowsOf(WINDOW_FUNCTIONS, ({ needs }) => SUMMARIES[needs]),
    ),
    section('Aggregations', rowsOf(AGGREGATIONS, operation(AGGREGATORS))),
    section('Other functions', rowsOf(FUNCTIONS, operation({ ...OPERATIONS, ...OWN }))),
  ];
  await expect(withoutPadding(page.join('\n'))).toMatchFileSnapshot('../../../docs/functions.md');
});
