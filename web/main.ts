// The entry point: switches between the query and status pages, and sets the theme and the time zone.

import 'uplot/dist/uPlot.min.css';
import './style.css';
import { BASE, callApi } from './api.ts';
import { submitWith } from './controls.ts';
import { byId, element, fill } from './dom.ts';
import { redrawGraph } from './graph.ts';
import { linkTo, pageOf, stateInLink, stateInPrometheusLink } from './link.ts';
import { preference, setPreference } from './preferences.ts';
import { showQuery } from './query-page.ts';
import type { Status } from './status.ts';
import { showRules, showStatus } from './status-page.ts';
import { searchFor, showTenantField, TENANT } from './tenant.ts';
import { setZone, ZONES, zone } from './time-zone.ts';

const STATUS_INTERVAL = 5000;
/** Longer, because the backend has to list its rules too. */
const RULES_INTERVAL = 30_000;

function route(): void {
  const state = stateInLink();
  const shown = pageOf(state);
  for (const page of ['query', 'status']) {
    byId(page).hidden = page !== shown;
    byId(`to-${page}`).ariaCurrent = page === shown ? 'page' : null;
  }
  if (shown === 'query') showQuery(state);
  else for (const show of [showStatus, showRules]) show();
}

function useTheme(theme: string): void {
  document.documentElement.dataset.theme = theme;
  byId('theme').textContent = theme === 'dark' ? 'Light theme' : 'Dark theme';
  redrawGraph();
}

byId('theme').addEventListener('click', () => {
  const theme = document.documentElement.dataset.theme === 'dark' ? 'light' : 'dark';
  useTheme(theme);
  setPreference('theme', theme);
});
const zones = byId<HTMLSelectElement>('zone');
fill(zones, ...ZONES.map((name) => element('option', { selected: name === zone }, name)));
zones.addEventListener('change', () => {
  setZone(zones.value);
  if (byId('query').hidden) route();
  else submitWith({});
});
addEventListener('hashchange', route);
new ResizeObserver(redrawGraph).observe(byId('result'));
const isStatusVisible = () => !document.hidden && !byId('status').hidden;
setInterval(() => isStatusVisible() && showStatus(), STATUS_INTERVAL);
setInterval(() => isStatusVisible() && showRules(), RULES_INTERVAL);

useTheme(
  preference('theme') ?? (matchMedia('(prefers-color-scheme: dark)').matches ? 'dark' : 'light'),
);
const linked = stateInPrometheusLink();
if (linked) history.replaceState(null, '', `${BASE}/${searchFor(TENANT)}${linkTo(linked)}`);
route();
callApi<Status>('status/cache').then(
  ({ data }) => {
    byId('compare').toggleAttribute('hidden', !data.hasBackend);
    if (data.tenant) showTenantField(data.tenant);
  },
  // A tenant that is wrong, or one that the token needs, has to be put right here.
  (error) => (TENANT || /tenant/.test(error.message)) && showTenantField(TENANT),
);
