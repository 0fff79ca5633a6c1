// Where the regexes of Prometheus differ from those of re2js.

import type { Dialect } from './dialect.ts';

const QUOTED = String.raw`\\Q.*?(?:\\E|$)`;
const CLASS = String.raw`\[\^?\]?(?:\[:\^?\w+:\]|\\.|[^\]\\])*\]?`;
/** Quoted text, escapes and classes are taken whole, so that nothing in them looks like a group. */
const PIECES = new RegExp(String.raw`${QUOTED}|\\.|${CLASS}|\(\?P?<\w+>`, 'gs');

/** Go lets two groups share a name, and re2js does not. A matcher has no use for the names. */
export function withoutGroupNames(regex: string): string {
  return regex.replace(PIECES, (piece) => (piece.startsWith('(') ? '(' : piece));
}

/** Throws a SyntaxError for what re2js accepts and this version of Prometheus may not. */
export function checkRegexSyntax(regex: string, dialect: Dialect): void {
  if (dialect.atLeast('3.0')) return;
  for (const [piece] of regex.matchAll(PIECES)) {
    if (piece.startsWith('(?<')) throw new SyntaxError('a named group must start with (?P<');
    // It would quote the text that Prometheus appends to anchor the regex.
    if (piece.startsWith('\\Q') && !piece.endsWith('\\E'))
      throw new SyntaxError('\\Q has no closing \\E');
  }
}
