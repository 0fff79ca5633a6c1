// Predicts from a rule's expression where it will be answered, for `promsketch check`.

import { HOUR } from '../base/duration.ts';
import { type Expr, nodesOf } from '../promql/ast.ts';
import type { Dialect } from '../promql/dialect.ts';
import { formatExpr } from '../promql/format.ts';
import { subquerySpecOf } from '../promql/subquery.ts';
import { partsOf } from '../query/explain.ts';
import { canCacheSubquery, parameterFault, type Read } from '../query/needed-selectors.ts';
import { AGGREGATORS } from '../query/operators/table.ts';
import { isWindowFunction } from '../series/functions/table.ts';
import type { RuleDefinition } from './rule-files.ts';

export interface ExpectedSource {
  readonly source: 'cache' | 'mixed' | 'backend' | 'error';
  readonly notes: readonly string[];
}

interface Deployment {
  readonly dialect: Dialect;
  readonly isBacked: boolean;
  /** Whether another rule reads this one's result. */
  readonly hasDependents: boolean;
  /** What the rule reads that is not cached. */
  readonly uncached: readonly Read[];
}

/** A reason why the cache cannot answer part of an expression. */
interface Limitation {
  readonly reason: string;
  /** The effect when there is no backend. */
  readonly standalone: 'error' | 'warning' | 'none';
}

export function expectedSource({ expr }: RuleDefinition, deployment: Deployment): ExpectedSource {
  const faults = nodesOf(expr).flatMap((node) => parameterFault(node) ?? []);
  if (faults.length > 0) return { source: 'error', notes: faults };
  const parts = partsOf(expr);
  const limitations = nodesOf(expr).flatMap((node) => {
    const limitation = limitationOf(node, deployment);
    return limitation ? [{ ...limitation, node }] : [];
  });
  if (!deployment.isBacked) {
    const relevant = limitations.filter(({ standalone }) => standalone !== 'none');
    const notes = relevant.map(({ reason, standalone }) =>
      standalone === 'warning' ? `${reason}; standalone it is an estimate, with a warning` : reason,
    );
    return {
      source: relevant.some(({ standalone }) => standalone === 'error') ? 'error' : 'cache',
      notes,
    };
  }
  const { uncached } = deployment;
  const isLimited = (part: Expr) =>
    limitations.some(({ node }) => nodesOf(node).includes(part) || nodesOf(part).includes(node));
  // A read's node is a resolved copy, which keeps its position in the text.
  const isUncached = (part: Expr) =>
    nodesOf(part).some(({ position }) => uncached.some(({ node }) => node.position === position));
  const blocked = parts.filter((part) => isLimited(part) || isUncached(part));
  const notes = [...new Set(limitations.map(({ reason }) => reason))];
  const source =
    blocked.length === 0 ? 'cache' : blocked.length < parts.length ? 'mixed' : 'backend';
  if (!blocked.every(isLimited) && (source === 'mixed' || notes.length === 0))
    notes.push(`${source === 'mixed' ? 'a part' : 'it'} costs the backend less than caching would`);
  return { source, notes };
}

function limitationOf(
  node: Expr,
  { dialect, isBacked, hasDependents }: Deployment,
): Limitation | undefined {
  if ('extension' in node && node.extension)
    return {
      reason: `promsketch does not evaluate the ${node.extension} modifier`,
      standalone: 'error',
    };
  if (
    node.kind === 'subquery' &&
    Number(node.range) > HOUR &&
    !(isBacked && canCacheSubquery(node.inner, dialect) && subquerySpecOf(node.inner, 1))
  ) {
    return {
      reason: `the inner expression of ${formatExpr(node)} cannot be cached`,
      standalone: 'warning',
    };
  }
  if (node.kind !== 'call' && node.kind !== 'aggregation') return undefined;
  const { signature, args } = node;
  const { name } = signature;
  if (name === 'info' || AGGREGATORS[name]?.isLeftToBackend)
    return { reason: `${name} is left to the backend`, standalone: 'none' };
  if (
    !isWindowFunction(signature) ||
    !args.some((arg) => 'range' in arg && Number(arg.range) > HOUR)
  )
    return undefined;
  if (signature.needs === 'samples')
    return {
      reason: `${name} needs every sample, and only the newest are kept`,
      standalone: 'warning',
    };
  if (signature.usesTimes)
    return {
      reason: `buckets cut across the periods of ${name}, so they seldom prove it`,
      standalone: 'warning',
    };
  if (signature.needs === 'totals' || !hasDependents) return undefined;
  return {
    reason: `another rule reads this one, so it must be exact, and a sketch's ${name} is not (to have it cached, put the expression in that rule)`,
    standalone: 'warning',
  };
}
