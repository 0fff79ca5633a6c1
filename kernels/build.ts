// Compiles each folder here, from its index.ts, to dist/kernels/<folder>.wasm.

import { execFileSync } from 'node:child_process';
import { readdirSync, statSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { globSync } from 'tinyglobby';

const ROOT = join(import.meta.dirname, '..');
const COMPILER = createRequire(import.meta.url).resolve('assemblyscript/bin/asc.js');
/** The compiler is WebAssembly too, and optimizing it takes longer than running it. */
const NODE_FLAGS = ['--liftoff-only', '--enable-source-maps'];
const FLAGS = ['-O3', '--noAssert', '--runtime=minimal', '--enable=simd', '--use=abort='];

const changedAt = (path: string) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

for (const folder of readdirSync(import.meta.dirname, { withFileTypes: true })) {
  if (!folder.isDirectory()) continue;
  const output = join(ROOT, 'dist', 'kernels', `${folder.name}.wasm`);
  const patterns = [`kernels/${folder.name}`, 'kernels/*.ts', 'src/**/layout.ts', 'package.json'];
  // Compiling takes seconds, and every test run builds first.
  const inputs = globSync(patterns, { cwd: ROOT, absolute: true });
  if (inputs.every((input) => changedAt(input) < changedAt(output))) continue;
  const args = [COMPILER, `kernels/${folder.name}/index.ts`, '--outFile', output, ...FLAGS];
  execFileSync(process.execPath, [...NODE_FLAGS, ...args], { cwd: ROOT, stdio: 'inherit' });
}
