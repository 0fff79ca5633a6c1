import * as layout from './layout.ts';

/** A body that is corrupt or too large. None of it is stored. */
export class WireError extends Error {
  constructor(
    message: string,
    readonly kind: 'corrupt' | 'too_large' = 'corrupt',
  ) {
    super(message);
  }
}

/** A column of the decoder is full. `fault` says which. */
export class NoRoom extends Error {
  constructor(readonly fault: number) {
    super('the decoder needs more room');
  }
}

export function tooMany(limit: number, what: string): WireError {
  return new WireError(`the request has more than ${limit} ${what}`, 'too_large');
}

export function notSnappy(cause: string): WireError {
  return new WireError(`the body is not in snappy's block format: ${cause}`);
}

/** The error for one of the faults in layout.ts. */
export function errorFor(fault: number, offset: number, detail = 0, other = 0): Error {
  const corrupt = (cause: string) =>
    new WireError(`the body is not a remote write message: ${cause}, at byte ${offset}`);
  switch (fault) {
    case layout.SNAPPY_CUT_OFF:
      return notSnappy('it is cut off');
    case layout.SNAPPY_TOO_LONG:
      return notSnappy('it is longer than it declares');
    case layout.SNAPPY_TOO_SHORT:
      return notSnappy(`it is cut off after ${detail} of ${other} bytes`);
    case layout.SNAPPY_BAD_COPY:
      return notSnappy('a copy points outside the data');
    case layout.NUMBER_CUT_OFF:
      return corrupt('a number is cut off');
    case layout.NUMBER_TOO_LONG:
      return corrupt('a number is longer than 10 bytes');
    case layout.NUMBER_TOO_LARGE:
      return corrupt('a 32-bit number is too large');
    case layout.FIELD_CUT_OFF:
      return corrupt('a field is cut off');
    case layout.WRONG_WIRE_TYPE:
      return corrupt(`field ${detail} cannot have wire type ${other}`);
    case layout.UNKNOWN_WIRE_TYPE:
      return corrupt(`wire type ${detail} is unknown`);
    case layout.ODD_REFERENCES:
      return corrupt('a series has an odd number of label references');
    case layout.UNKNOWN_SYMBOL:
      return corrupt(`a label refers to symbol ${detail}, but there are ${other}`);
    case layout.WRONG_VERSION:
      return new WireError(
        `the body is remote write ${detail}.0, but its Content-Type says ${other}.0`,
      );
    case layout.KEY_TOO_LONG:
      return new WireError(
        `a series has more than ${layout.MAX_KEY_BYTES} bytes of labels`,
        'too_large',
      );
    case layout.CHUNK_CUT_OFF:
      return new WireError('a chunk is cut off');
    default:
      return new NoRoom(fault);
  }
}
