// Chromium drives the page. SCREENSHOTS names a folder to save pictures of it in.

import { once } from 'node:events';
import { createServer, request } from 'node:http';
import { join } from 'node:path';
import { type Browser, chromium } from 'playwright-core';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { backfilled, query, writeHistory } from '../../harness/client.ts';
import { dataset } from '../../harness/datasets.ts';
import {
  type Running,
  startAlertmanager,
  startPrometheus,
  startPromsketch,
  waitFor,
} from '../../harness/processes.ts';
import { labelsFrom } from '../../src/base/labels.ts';
import { scriptedBackend, serve } from '../support/servers.ts';
import { writeAs } from '../support/tenants.ts';
import { folderOfFile, run, serversOfFile } from './support.ts';

const MARKUP = '<img src=x onerror="document.title=1">';
const QUERY = 'quantile_over_time(0.99, request_seconds[7d])';
const RULES = `groups: [{name: latency, interval: 1s, rules: [{alert: SlowTail, expr: '${QUERY} > 3'}, {alert: Odd, expr: odd}]}]`;

const keep = serversOfFile();
const fileWith = folderOfFile();
let promsketch: Running;
let browser: Browser;

beforeAll(async () => {
  const prometheus = await keep(startPrometheus());
  const length = (10 * 86_400) / 15;
  const series = ['cart', 'checkout', 'search'].map((service, i) => ({
    labels: labelsFrom({ __name__: 'request_seconds', service }),
    values: dataset('latency', length, i).map(
      (value, j) =>
        value *
        (0.7 + i / 2) *
        (j > length * (0.88 + i / 30) && j < length * (0.9 + i / 30) ? 4 : 1),
    ),
  }));
  series.push({
    labels: labelsFrom({ __name__: 'odd', text: MARKUP }),
    values: new Float64Array(100).fill(1),
  });
  await writeHistory(prometheus.url, {
    start: Date.now() - length * 15_000,
    interval: 15_000,
    series,
  });
  const cache = { audit: { share: 1 }, series: [{ match: 'request_seconds', window: '9d' }] };
  promsketch = await keep(
    startPromsketch({
      config: {
        backend: { url: prometheus.url },
        cache,
        rule_files: [fileWith('rules.yml', RULES)],
      },
    }),
  );
  await backfilled(promsketch.url);
  browser = await chromium.launch({ executablePath: (await run('which', ['chromium'])).trim() });
});
afterAll(() => browser?.close());

/** The test fails if the page throws, breaks its own policy, or asks anything of another place. */
async function visit(state = {}, { base = `${promsketch.url}/`, link = '', ...options } = {}) {
  const page = await browser.newPage({ viewport: { width: 1100, height: 800 }, ...options });
  const faults = [];
  // Comparing a graph waits for Prometheus, which is slow while other tests run.
  page.setDefaultTimeout(60_000);
  page.on('pageerror', (error) => faults.push(error.message));
  page.on(
    'console',
    (message) => /Content Security Policy/.test(message.text()) && faults.push(message.text()),
  );
  page.on('request', (sent) => sent.url().startsWith(base) || faults.push(sent.url()));
  onTestFinished(async () => {
    await page.close();
    expect(faults).toEqual([]);
  });
  await page.goto(link || `${base}#${new URLSearchParams(state)}`);
  return page;
}

const picture = (page, name) =>
  process.env.SCREENSHOTS &&
  page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}.png`), fullPage: true });
const rowsOf = async (page, id) =>
  (await page.locator(`#${id} tbody tr`).allInnerTexts()).map((row) => row.split('\t'));

const linkOf = (page) => Object.fromEntries(new URLSearchParams(new URL(page.url()).hash.slice(1)));
const widthOf = (page) => page.evaluate(() => document.documentElement.scrollWidth);

/** Moves the pointer to a place in the graph, given as shares of its width and height. */
async function pointAt(page, right, down) {
  await page.locator('.u-over').scrollIntoViewIfNeeded();
  const { x, y, width, height } = await page.locator('.u-over').boundingBox();
  await page.mouse.move(x + right * width, y + down * height, { steps: 2 });
}

async function tooltipAt(page, right, down) {
  await pointAt(page, right, down);
  return page.getByRole('tooltip').innerText();
}

test('by keyboard alone: complete, run, compare, and share the link', async () => {
  const page = await visit();
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await page.getByLabel('PromQL query').waitFor();
  for (let i = 0; i < 3; i++) await page.keyboard.press('Tab');
  await page.keyboard.type('entropy_o');
  await page.getByRole('option', { name: 'entropy_over_time' }).waitFor();
  await page.keyboard.press('Control+A');
  await page.keyboard.type('quantile_over_time(0.99, request_s');
  await page.getByRole('option', { name: 'request_seconds' }).waitFor();
  await page.waitForTimeout(200);
  await page.keyboard.press('ArrowDown');
  await page.keyboard.press('Enter');
  await page.keyboard.type('[7d]');
  await page.keyboard.press('Enter');
  await page.getByText(/^3 series in .* proven to within/).waitFor();
  for (const key of ['Tab', 'Tab', 'Enter']) await page.keyboard.press(key);
  await page.getByText(/The true error is at most [0-4]/).waitFor();
  await page.getByText('cached by request_seconds').waitFor();
  const rows = await rowsOf(page, 'result');
  expect(rows.map(([name]) => name)).toEqual(
    ['cart', 'checkout', 'search'].map((name) => `{service="${name}"}`),
  );
  for (const [, , bounds, truth] of rows) {
    const [low, high] = bounds.split(' to ').map(Number);
    expect(low <= Number(truth) && Number(truth) <= high, `${truth} in ${bounds}`).toBe(true);
  }
  await picture(page, 'table');
  expect(linkOf(page).query).toBe(QUERY);
});

test('a link opens a graph with bands, in either theme', async () => {
  const page = await visit(
    { query: QUERY, view: 'graph', range: '2d', step: '30m' },
    { colorScheme: 'dark' },
  );
  await page.getByText('Explanation').waitFor();
  const bandPixels = await page.locator('canvas').evaluate((canvas) => {
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((alpha, i) => i % 4 === 3 && alpha === 0x38).length;
  });
  expect(bandPixels).toBeGreaterThan(2000);
  expect(await tooltipAt(page, 0.9, 0.02)).toMatch(/"search".*proven: [\d.]+ to [\d.]+/s);
  expect(await tooltipAt(page, 0.9, 0.98)).toContain('"cart"');
  await page.getByRole('button', { name: 'checkout' }).click();
  expect(await tooltipAt(page, 0.9, 0.02)).toContain('"checkout"');
  await page.getByRole('button', { name: 'checkout' }).click();
  await page.getByRole('button', { name: 'search' }).click({ modifiers: ['Control'] });
  expect(await page.locator('.legend [aria-pressed=true]').count()).toBe(2);
  const ground = () => page.evaluate(() => getComputedStyle(document.body).backgroundColor);
  expect(await ground()).toBe('rgb(20, 24, 31)');
  await picture(page, 'graph-dark');
  await page.getByRole('button', { name: 'Light theme' }).click();
  await page.reload();
  expect(await ground()).toBe('rgb(255, 255, 255)');
  await page.getByRole('button', { name: 'Compare' }).click();
  await page.getByText(/x (?:faster|slower)/).waitFor();
  await page.getByText('Explanation').waitFor();
  await picture(page, 'graph');
});

test('the time picker, the zone, the step and zooming ask for the times that they show', async () => {
  const state = { query: 'vector(time())', view: 'graph', range: '2h', step: '1m' };
  const page = await visit(state, { timezoneId: 'America/New_York' });
  /** The start, end and step of the graph that an action leads to. */
  const asked = async (act) => {
    const [sent] = await Promise.all([page.waitForRequest(/query_range/), act()]);
    await page.getByText('Explanation').waitFor();
    const { start, end, step } = sent.postDataJSON();
    return [...[start, end].map((time) => new Date(1000 * time).toISOString().slice(11, 19)), step];
  };
  const click = (name) => asked(() => page.getByRole('button', { name, exact: true }).click());
  const picker = page.locator('#picker');
  await page.getByText('Explanation').waitFor();

  // The clocks of New York went forward at 02:00 on this day.
  await picker.fill('2025-03-09T04:00');
  expect(await click('Run')).toEqual(['06:00:00', '08:00:00', '60']);
  expect(linkOf(page).time).toBe('2025-03-09T08:00:00Z');
  expect(await tooltipAt(page, 0.25, 0.5)).toMatch(/^2025-03-09 01:30:00 America.*1741501800$/s);
  await asked(() => page.getByLabel('Time zone').selectOption('Asia/Tokyo'));
  expect(await tooltipAt(page, 0.25, 0.5)).toMatch(/^2025-03-09 15:30:00 Asia.*1741501800$/s);
  expect(await picker.inputValue()).toMatch(/^2025-03-09T17:00/);

  expect(await click('Earlier')).toEqual(['05:00:00', '07:00:00', '60']);
  expect(await click('Zoom out')).toEqual(['04:00:00', '08:00:00', '60']);
  await page.getByLabel('Step').fill('');
  await pointAt(page, 0.25, 0.5);
  await page.mouse.down();
  await pointAt(page, 0.5, 0.5);
  expect(await asked(() => page.mouse.up())).toEqual(['05:00:00', '06:00:00', '15']);
  expect(await asked(() => page.goBack())).toEqual(['04:00:00', '08:00:00', '60']);
  // The present is rounded down to a step, and nothing is later.
  expect((await click('Now'))[1]).toMatch(/:00$/);
  await click('Later');
  expect(linkOf(page)).toEqual({ ...state, range: '4h' });

  for (const [step, message] of [
    ['soon', 'The step must be a duration'],
    ['-1', 'The step must be a duration'],
    ['1d', 'The step must not be longer'],
    ['1ms', 'over the limit of 11,000'],
  ]) {
    await page.getByLabel('Step').fill(step);
    await page.keyboard.press('Enter');
    await page.getByRole('alert').getByText(message).waitFor();
  }
});

test('standalone: the first screen, and a history of the queries that worked, newest first', async () => {
  const page = await visit({}, { base: `${await serve()}/` });
  await page.getByText('Standalone: the cache is the only store').waitFor();
  expect(await page.getByText('Time saved').count()).toBe(0);
  await picture(page, 'standalone');
  await page.getByRole('link', { name: 'Query' }).click();
  for (const [promql, outcome] of [
    ['1', 'series in'],
    ['2', 'series in'],
    ['3 +', 'parse error'],
    ['1', 'series in'],
  ]) {
    await page.getByLabel('PromQL query').fill(promql);
    await page.getByRole('button', { name: 'Run' }).click();
    await page.locator('#outcome').getByText(outcome).waitFor();
  }
  await page.reload();
  await page.getByText('Explanation').waitFor();
  await page.getByText('History', { exact: true }).click();
  expect(await page.locator('#queries li').allInnerTexts()).toEqual(['1', '2']);
  await page.locator('#queries').getByText('2').click();
  await expect.poll(() => rowsOf(page, 'result')).toEqual([['{}', '2', 'exact']]);
  await page.getByText('History', { exact: true }).click();
  await page.getByRole('button', { name: 'Clear the history' }).click();
  expect(await page.locator('#history').isHidden()).toBe(true);
});

test('many long label sets fit a narrow screen, and no number is broken', async () => {
  const result = Array.from({ length: 120 }, (_, i) => ({
    metric: { __name__: 'bytes', job: 'kubelet', id: `/${'0f3a'.repeat(30)}/${i}`, pod: `p-${i}` },
    values: [[3600, `${1_234_567_890.123 + i}`]],
  }));
  result.push({ metric: { job: 'native' }, histograms: [[3600, { count: '1', sum: '1' }]] });
  const { url } = await scriptedBackend((_, response) =>
    response
      .setHeader('content-type', 'application/json')
      .end(JSON.stringify({ status: 'success', data: { resultType: 'matrix', result } })),
  );
  const page = await visit(
    { query: 'bytes', view: 'graph', time: '3600' },
    { base: `${await serve({ backend: { url } })}/`, viewport: { width: 360, height: 700 } },
  );
  await page.getByText('the first 100 of 120 series').waitFor();
  await page.getByText('Native histograms are not shown').waitFor();
  await page.getByText('All are bytes{job="kubelet"}').waitFor();
  expect(await tooltipAt(page, 0.5, 0.5)).toMatch(/pod="p-\d+".*12345\d+\.123/s);
  const brokenNumbers = () =>
    page.locator('.figure').evaluateAll((all) => all.filter((one) => one.offsetHeight > 30).length);
  expect([await widthOf(page), await brokenNumbers()]).toEqual([360, 0]);
  await picture(page, 'narrow');
  await page.getByLabel('Show as').selectOption('table');
  await page.getByText('a histogram').waitFor();
  expect([await widthOf(page), await brokenNumbers()]).toEqual([360, 0]);
});

test('the first screen says why the backend is down, and /graph opens the query page', async () => {
  const backend = await scriptedBackend();
  backend.stop();
  const base = `${await serve({ backend: { url: backend.url } })}/`;
  const down = await visit({}, { base });
  await down.getByText(/need the backend will fail: .*ECONNREFUSED/).waitFor();
  expect(await down.getByRole('region', { name: 'Backend' }).innerText()).toMatch(/\bdown\b/);
  await picture(down, 'down');
  await down.goto(`${base}graph`);
  await down.getByLabel('PromQL query').waitFor();
});

test('the first screen shows the backend, hits, selectors, misses, audits, rules and alerts', async () => {
  await query(promsketch.url, 'deriv(request_seconds[7d])');
  const page = await visit();
  await page.getByRole('heading', { name: 'Rules' }).waitFor();
  await page.getByRole('link', { name: 'deriv(request_seconds[7d])' }).waitFor();
  const text = await page.locator('#status').innerText();
  for (const part of [
    /Backend\s+up\s+http:\S+\s+Prometheus [\d.]+, keeps \d+d\s+The cache's checks are .+ behind/,
    /Time saved\s+\d/,
    /Hit rate\s+[\d.]+%/,
    /0 of [1-9]\d* audits/,
    /request_seconds\tconfig\t9d\tudd\t3\t.*KiB\tready/,
    /SlowTail\{service="search"\}\tfiring/,
  ])
    expect(text).toMatch(part);
  await picture(page, 'status');
  await page.getByRole('link', { name: 'deriv(request_seconds[7d])' }).click();
  await page.getByText(/^3 series in/).waitFor();
});

test.each([
  { query: 'odd' },
  { query: `odd{text!='${MARKUP}!'}`, view: 'graph' },
  { query: `m{a=${MARKUP}` },
  { page: 'status' },
])('markup stays text in %j', async (state) => {
  const page = await visit(state);
  await page
    .locator('#outcome, #result, #status')
    .getByText(state.query?.startsWith('m{') ? 'parse error' : '<img src=x')
    .first()
    .waitFor();
  if (state.view) expect(await tooltipAt(page, 0.99, 0.5)).toContain('<img src=x');
  expect([await page.locator('img[src="x"]').count(), await page.title()]).toEqual([
    0,
    'promsketch',
  ]);
});

/** Serves only what is under /tools/sketch. Resolves to its origin. */
async function startPrefixProxy(targetOf, strips = true) {
  const proxy = createServer((incoming, response) => {
    const { method, headers, url } = incoming;
    if (!url.startsWith('/tools/sketch')) return response.writeHead(404).end();
    const target = targetOf() + (strips ? url.slice('/tools/sketch'.length) || '/' : url);
    incoming.pipe(
      request(target, { method, headers }, (reply) =>
        reply.pipe(response.writeHead(reply.statusCode, reply.headers)),
      ),
    );
  });
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => proxy.close().closeAllConnections());
  return `http://127.0.0.1:${proxy.address().port}`;
}

test.each(['/tools/sketch/', '/tools/sketch'])(
  'it works behind the prefix %s, on a narrow screen',
  async (prefix) => {
    const origin = await startPrefixProxy(() => promsketch.url);
    const page = await visit(
      { query: QUERY },
      {
        base: origin + prefix,
        viewport: { width: 390, height: 700 },
      },
    );
    await page.getByText('cached by request_seconds').waitFor();
    expect(await widthOf(page)).toBeLessThanOrEqual(390);
  },
);

test.each(['no proxy', 'a proxy that strips its prefix', 'a proxy that keeps it'])(
  "an alert's links open its expression, with %s",
  async (way) => {
    const expr = 'label_replace(vector(1 + 2), "note", "a&b #c é%", "", "")';
    const link = (name) => `{{ $externalURL }}{{ ${name} ${JSON.stringify(expr)} }}`;
    const annotations = { graph: link('graphLink'), table: link('tableLink') };
    const groups = [{ name: 'g', interval: '1s', rules: [{ alert: 'A', expr, annotations }] }];
    const origin = await startPrefixProxy(() => own.url, way.includes('strips'));
    const alertmanager = await keep(startAlertmanager());
    const external_url = way === 'no proxy' ? undefined : `${origin}/tools/sketch/`;
    const config = {
      rule_files: [fileWith('links.yml', JSON.stringify({ groups }))],
      rules: { external_url },
      alerting: { alertmanagers: [alertmanager.url] },
    };
    const own = await keep(startPromsketch({ config }));
    const alert = await waitFor(
      'the alert',
      async () => (await (await fetch(`${alertmanager.url}/api/v2/alerts`)).json())[0],
    );
    const base = external_url ?? `${own.url}/`;
    for (const [view, link] of [
      ['table', alert.generatorURL],
      ...Object.entries(alert.annotations),
    ]) {
      const page = await visit({}, { base, link });
      await page.getByText(/^1 series in/).waitFor();
      expect(page.url()).toBe(`${base}#${new URLSearchParams({ query: expr, view })}`);
      if (link !== alert.generatorURL) continue;
      await page.reload();
      await page.getByText(/^1 series in/).waitFor();
    }
  },
);

test('the page shows one tenant, which a field and a link choose', async () => {
  const url = await serve({ tenancy: { enabled: true } });
  await writeAs(url, 'red', { m: 11 });
  await writeAs(url, 'blue', { m: 22 });
  const page = await visit({}, { base: `${url}/`, link: `${url}/graph?g0.expr=m&tenant=red` });
  await page.locator('#result').getByText('11', { exact: true }).waitFor();
  const field = page.getByLabel('Tenant');
  await field.waitFor();
  expect(await field.inputValue()).toBe('red');
  await field.fill('blue');
  await field.press('Enter');
  await page.locator('#result').getByText('22', { exact: true }).waitFor();
  expect(new URL(page.url()).search).toBe('?tenant=blue');
});
