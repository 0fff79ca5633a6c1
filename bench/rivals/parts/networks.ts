// IPv4 prefixes of any length from 1 to 32.

/** The first address of the prefix that holds `address`. */
export function networkOf(address: number, length: number): number {
  return (address & (-1 << (32 - length))) >>> 0;
}

/** Such as `10.1.2.0/24`. */
export function prefixName(network: number, length: number): string {
  return `${[24, 16, 8, 0].map((shift) => (network >>> shift) & 255).join('.')}/${length}`;
}
