/** What bin/ropkg runs: loads the bundle with V8's code cache, which spares parsing and compiling it at every start. */
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { Script } from 'node:vm';
import { ownFile } from '../base/home';

export const BUNDLE: string = ownFile('dist/cli.js');
const CODE_CACHE = ownFile('dist/cli.cache');

function readCache(): Buffer | undefined {
  try {
    return readFileSync(CODE_CACHE);
  } catch {
    return undefined;
  }
}

/** V8 ignores a cache that another version of Node made. */
function compile(cachedData: Buffer | undefined): Script {
  return new Script(readFileSync(BUNDLE, 'latin1'), { filename: BUNDLE, cachedData });
}

/** Run when ropkg is built or installed, so that the cache is for that machine's Node. */
export function writeCodeCache(): void {
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  // Compile every function now. V8 checks that a cache was made with the flags in force, so the flag is then put back.
  setFlagsFromString('--no-lazy');
  const script = compile(undefined);
  setFlagsFromString('--lazy');
  writeFileSync(CODE_CACHE, script.createCachedData());
}

export function start(): void {
  // The first line of bin/ropkg moves this variable aside: Node would spend 40 ms or more on it at every start.
  const { ROPKG_CA_CERTS } = process.env;
  if (ROPKG_CA_CERTS) process.env.NODE_EXTRA_CA_CERTS = ROPKG_CA_CERTS;
  delete process.env.ROPKG_CA_CERTS;
  const module = { exports: {} as typeof import('./main') };
  compile(readCache()).runInThisContext()(module, createRequire(BUNDLE), ownFile('dist'));
  module.exports.main(process.argv.slice(2)).then((status) => process.exit(status));
}
