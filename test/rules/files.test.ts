import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { query, write } from '../../harness/client.ts';
import { PROMSKETCH, waitFor } from '../../harness/processes.ts';
import { loadConfig } from '../../src/index.ts';
import { loadRuleFiles } from '../../src/rules/rule-files.ts';
import { configFile } from '../support/files.ts';
import { countUp, evenSeries, scriptedBackend, serve, valuesOf } from '../support/servers.ts';

const CLEAN = `groups:
  - name: g
    rules:
      - record: a
        expr: 1
        labels: {city: Zürich, code: 007, on: true}
      - alert: B
        expr: a > 0
        for: 5m
        labels: {city: Zürich, code: 007, on: true}
`;
const manifest = (name) =>
  `apiVersion: monitoring.coreos.com/v1\nkind: PrometheusRule\nmetadata: {name: ${name}}\nspec:\n${CLEAN.replace(/^(?=.)/gm, '  ')}`;
const load = (contents) =>
  loadRuleFiles([configFile(contents)]).map(({ rules }) => rules.map(({ place, ...rule }) => rule));

test('values stay as they are written', () => {
  expect(load(CLEAN)).toMatchObject([
    [{ query: '1', labels: { code: '007', on: 'true' } }, { holdDuration: 300_000 }],
  ]);
});

test.each([
  ['a byte-order mark', `\ufeff${CLEAN}`],
  ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
  ['UTF-16', Buffer.from(`\ufeff${CLEAN}`, 'utf16le')],
  ['no final newline', CLEAN.trimEnd()],
  ['empty documents', `---\n# nothing\n---\n${CLEAN}---\n`],
  [
    'anchors',
    CLEAN.replace('labels: {', 'labels: &all {').replace(/labels: \{.*\n$/, 'labels: {<<: *all}'),
  ],
  ['a manifest', manifest('one')],
  ['a manifest among others', `kind: Service\n---\n${manifest('one')}`],
  ['a list of manifests', `kind: List\nitems:\n- ${manifest('one').replace(/\n(?=.)/g, '\n  ')}`],
])('a file with %s reads as a clean one', (_, contents) => {
  expect(load(contents)).toEqual(load(CLEAN));
});

test('manifests may share a file and a group name, and an anchor may be used often', () => {
  expect(load(`${manifest('one')}---\n${manifest('two')}`)).toHaveLength(2);
  const many = countUp(500).map((i) => `      - {record: r${i}, expr: 1, labels: *all}\n`);
  expect(load(CLEAN.replace('labels: {', 'labels: &all {') + many.join(''))[0]).toHaveLength(502);
});

test.each([
  [['a > 0', 'a >'], ':8: rule "B": expr: expected a PromQL query: 1:4: parse error'],
  [['a > 0', 'a[5m]'], ':8: rule "B": expr: it must give an instant vector'],
  [['for: 5m', 'for: soon'], ':9: groups[0].rules[1].for: expected a duration'],
  [['for: 5m', 'fro: 5m'], ':9: groups[0].rules[1].fro: unknown key'],
  [['for: 5m', 'record: b'], ':7: rule "b": a rule needs either record or alert'],
  [['expr: 1', 'expr: 1\n        for: 1m'], ':6: rule "a": for: this is for alerting rules only'],
  [['record: a', 'record: a{b="c"}'], 'expected a metric name'],
  [
    ['for: 5m', 'annotations: {s: "{{ $lables.a }}"}'],
    ':9: rule "B": annotations.s: invalid template: undefined variable "$lables"',
  ],
  [['for: 5m', 'annotations: {s: "{{ if 1 }}"}'], 'has no {{end}}'],
  [
    ['for: 5m', 'annotations:\n          s: {{ $value }}'],
    ':10: groups[0].rules[1].annotations.s: expected text; put a value that starts with {{ in quotes',
  ],
  [[/$/, '  - name: g\n'], ':11: there is another group named "g"'],
  [
    [
      'name: g',
      `name: &a ${'x'.repeat(1e5)}\n    labels: {${countUp(200).map((i) => `k${i}: *a`)}}`,
    ],
    'aliases expand to over',
  ],
])('bad file %# is refused with its file, line and cause', ([from, to], message) => {
  expect(() => load(CLEAN.replace(from, () => to))).toThrow(message);
});

test('a reload takes new rules and keeps the data, and a failed one keeps the old rules', async () => {
  const file = configFile(
    'rule_files: [rules-*.yml]\nrules: {evaluation_interval: 100ms}\ncache: {series: [{match: m, sketches: []}]}',
  );
  const save = (name, expr) =>
    writeFileSync(
      join(dirname(file), 'rules-1.yml'),
      `groups: [{name: g, rules: [{record: ${name}, expr: '${expr}'}]}]`,
    );
  save('first', 'count_over_time(m[2h])');
  const url = await serve({}, { config: loadConfig(file), reread: () => loadConfig(file) });
  await write(url, [evenSeries({ __name__: 'm' }, Date.now() - 3_000_000, countUp(2200))]);
  const shows = (promql, ...values) =>
    waitFor(promql, async () => valuesOf(await query(url, promql)).join() === values.join(), 5000);
  const reload = () => fetch(`${url}/-/reload`, { method: 'POST' });
  await shows('first', 2200);

  save('second', 'sum(');
  const failed = await reload();
  expect([failed.status, (await failed.json()).error]).toEqual([
    500,
    expect.stringContaining('rules-1.yml:1: rule "second"'),
  ]);
  await write(url, [evenSeries({ __name__: 'm' }, Date.now() - 1000, [1])]);
  await shows('first', 2201);

  save('second', 'count_over_time(m[30d]) + 0 * distinct_over_time(m[30d])');
  expect((await reload()).status).toBe(200);
  await shows('second', 2201);
  await shows('first');
  // The new sketch has not seen the old samples.
  expect((await query(url, 'distinct_over_time(m[2h])')).body.warnings).toContainEqual(
    expect.stringContaining('dropped'),
  );
});

test("the backend's rules follow ours, under the same filters and paging", async () => {
  const theirs = {
    name: 'theirs',
    file: 'f',
    rules: [{ type: 'alerting', name: 'C', labels: { city: 'Bern' }, alerts: [{}] }],
  };
  const backend = await scriptedBackend((_, response) =>
    response.end(JSON.stringify({ data: { groups: [theirs] } })),
  );
  const url = await serve({ backend: { url: backend.url }, rule_files: [configFile(CLEAN)] });
  const ask = async (filter) => (await fetch(`${url}/api/v1/rules?${filter}`)).json();
  const names = async (filter) =>
    (await ask(filter)).data.groups
      .map(({ rules }) => rules.map(({ name }) => name).join(''))
      .join();
  const filters = [
    '',
    'type=alert',
    'type=record',
    'rule_group[]=theirs',
    'file[]=f',
    'match[]={city="Zürich"}',
    'group_limit=1',
  ];
  expect(await Promise.all(filters.map(names))).toEqual(['aB,C', 'B,C', 'a', 'C', 'C', 'aB', 'aB']);
  expect(
    await names(
      `group_limit=1&group_next_token=${(await ask('group_limit=1')).data.groupNextToken}`,
    ),
  ).toBe('C');
  expect((await ask('exclude_alerts=true')).data.groups[1].rules[0].alerts).toEqual([]);
  expect((await ask('type=all')).error).toContain('"type"');
  backend.stop();
  expect(await ask('')).toMatchObject({
    data: { groups: [{ name: 'g' }] },
    warnings: [expect.stringContaining('unavailable')],
  });
});

test('check says where each rule will be answered and why, and exits 2 on an invalid file', () => {
  const check = (...args) =>
    spawnSync(process.execPath, [PROMSKETCH, 'check', ...args], { encoding: 'utf8' });
  const shipped = check('--config.file=config/with-rules.yml');
  expect([shipped.status, shipped.stdout.match(/^ {2}\w+/gm)]).toEqual([
    0,
    [...Array(6).fill('  cache'), '  mixed', ...Array(4).fill('  cache')],
  ]);

  const rules = [
    '{record: q, expr: "median_over_time(m[1d])"}',
    '{record: d, expr: "deriv(m[1d]) + q"}',
  ];
  const { stdout } = check(configFile(`groups: [{name: g, rules: [${rules}]}]`));
  expect(stdout).toMatch(
    /backend q\n +another rule reads this one.*\n +backend d\n +deriv needs every sample/,
  );
  expect(check(configFile(CLEAN.replace('5m', '5')))).toMatchObject({
    status: 2,
    stderr: expect.stringContaining('config.yml:9:'),
  });
});
