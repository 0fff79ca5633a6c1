// Regex replacement as Go does it.

import { type Matcher, RE2JS } from 're2js';

/** Throws if it is not valid RE2. */
export function compileRegex(regex: string, dotMatchesNewline: boolean): RE2JS {
  return RE2JS.compile(regex, dotMatchesNewline ? RE2JS.DOTALL : 0);
}

/** The template's pieces, with `$1`, `${1}` and `$name` filled in, and `$$` as a dollar sign. */
export function expandMatch(match: Matcher, template: string): string[] {
  const groupOf = (name: string) => {
    const index = /^\d+$/.test(name) ? Number(name) : match.pattern().namedGroups()[name];
    return (index <= match.groupCount() && match.group(index)) || '';
  };
  return template.split(/(\$(?:\$|\w+|\{\w+\}))/).map((piece, i) => {
    if (i % 2 === 0) return piece;
    return piece === '$$' ? '$' : groupOf(piece.replace(/[${}]/g, ''));
  });
}
