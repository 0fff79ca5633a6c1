/** A syntax or type error. The message starts with `line:column`, as Prometheus's do. */
export class ParseError extends Error {
  readonly line: number;
  readonly column: number;

  constructor(
    query: string,
    position: number,
    readonly reason: string,
  ) {
    const lines = query.slice(0, position).split('\n');
    const column = Buffer.byteLength(lines[lines.length - 1]) + 1;
    super(`${lines.length}:${column}: parse error: ${reason}`);
    this.line = lines.length;
    this.column = column;
  }
}

/** The query may be valid, but it is past a limit. */
export class QueryLimitError extends ParseError {}
