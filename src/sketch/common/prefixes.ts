// Values as IPv4 addresses.

/** From the narrowest prefix to the widest. A level is an index into this. */
export const PREFIX_LENGTHS = [32, 24, 16, 8] as const;

export function isAddress(value: number): boolean {
  return Number.isInteger(value) && value >= 0 && value < 2 ** 32;
}

/** The first address of the prefix that holds `address` at a level. */
export function prefixOf(address: number, level: number): number {
  return address - (address % 256 ** level);
}

/** Such as `10.1.2.0/24`. */
export function formatPrefix(prefix: number, level: number): string {
  const bytes = [24, 16, 8, 0].map((shift) => (prefix >>> shift) & 255);
  return `${bytes.join('.')}/${PREFIX_LENGTHS[level]}`;
}
