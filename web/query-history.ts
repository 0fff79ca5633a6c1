// The queries that were run in this browser, newest first.

import { submitWith } from './controls.ts';
import { byId, code, element, fill } from './dom.ts';
import { preference, setPreference } from './preferences.ts';
import { TENANT } from './tenant.ts';

const MAX_QUERIES = 50;
const KEY = `history${TENANT && `-${TENANT}`}` as const;

const panel = byId<HTMLDetailsElement>('history');

byId('forget').addEventListener('click', () => save([]));
draw();

export function remember(query: string): void {
  save([query, ...saved().filter((other) => other !== query)].slice(0, MAX_QUERIES));
}

function saved(): string[] {
  try {
    return JSON.parse(preference(KEY) ?? '[]').map(String);
  } catch {
    return [];
  }
}

function save(queries: readonly string[]): void {
  setPreference(KEY, JSON.stringify(queries));
  draw();
}

function draw(): void {
  const items = saved().map((query) => {
    const onclick = () => {
      panel.open = false;
      submitWith({ query });
    };
    return element('li', {}, element('button', { title: query, onclick }, code(query)));
  });
  fill(byId('queries'), ...items);
  panel.hidden = items.length === 0;
}
