import { readFileSync } from 'node:fs';

/** The parts of the WebAssembly API that are used. TypeScript has them only with the DOM's types. */
declare const WebAssembly: {
  Module: new (bytes: Uint8Array) => object;
  Instance: new (module: object, imports: object) => { readonly exports: unknown };
};

export interface WasmMemory {
  /** Growing the memory replaces this buffer, and empties every view of the old one. */
  readonly buffer: ArrayBuffer;
  /** Adds pages of 64 KiB. */
  grow(pages: number): number;
}

const modules = new Map<string, object>();

/** Makes an instance, with its own memory, of the module that was built from `kernels/<name>`. */
export function instantiate<Exports>(
  name: string,
  imports: object = {},
): Exports & { readonly memory: WasmMemory } {
  const file = new URL(`../../dist/kernels/${name}.wasm`, import.meta.url);
  const module = modules.get(name) ?? new WebAssembly.Module(readFileSync(file));
  modules.set(name, module);
  try {
    return new WebAssembly.Instance(module, imports).exports as Exports & { memory: WasmMemory };
  } catch (cause) {
    if (!(cause instanceof RangeError)) throw cause;
    const advice = 'each instance reserves 10 GiB of address space, so check `ulimit -v`';
    throw new Error(`WebAssembly memory could not be allocated: ${advice}`, { cause });
  }
}
