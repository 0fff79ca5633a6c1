// The page's state is in its URL's fragment, so that a link shares it and no server logs it.

export const FIELDS = ['view', 'time', 'range', 'max_error'] as const;
export type State = Partial<Record<(typeof FIELDS)[number] | 'query' | 'page', string>>;

export function stateInLink(): State {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

export function linkTo(state: State): string {
  return `#${new URLSearchParams(Object.entries(state).filter(([, value]) => value))}`;
}
