import { type Labels, labelValue } from '../model/labels.ts';
import { anyOf, labelsTest, type Matcher } from '../promql/matcher.ts';

/** VictoriaMetrics takes queries of up to 16 KiB. */
const LONGEST_LIST = 8000;

/** Matchers that select all of `wanted`, and as few of the others as a short query can. */
export function narrowTo(wanted: readonly Labels[], all: readonly Labels[]): Matcher[] {
  const matchers: Matcher[] = [];
  let [selected, length] = [all, 0];
  const names = new Set(wanted.flatMap((labels) => labels.map(({ name }) => name)));
  const candidates = [...names].map((name) =>
    anyOf(name, [...new Set(wanted.map((labels) => labelValue(labels, name)))]),
  );
  for (const matcher of candidates.sort((a, b) => a.value.length - b.value.length)) {
    if (length + matcher.value.length > LONGEST_LIST) break;
    const left = selected.filter(labelsTest([matcher], true));
    if (left.length === selected.length) continue;
    matchers.push(matcher);
    [selected, length] = [left, length + matcher.value.length];
  }
  return matchers;
}
