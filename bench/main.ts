/** `make bench`: runs the suites named, or all. docs/performance.md gives the method. */

import { cpus } from 'node:os';
import { startDebugLog } from '../base/debug';
import { initrd, packing } from './boot';
import { building } from './build';
import { caching } from './cache';
import { conda } from './conda';
import { container } from './container';
import { hook } from './hook';
import { huge } from './huge';
import { importing } from './import';
import { bytes, floor, install } from './install';
import { locking } from './lock';
import { login } from './login';
import { results, saveResults } from './measure';
import { onDemand } from './on-demand';
import { delta, lazy } from './partial';
import { compiling } from './project';
import { reads } from './reads';
import { resilience } from './resilience';
import { scale } from './scale';
import { search } from './search';
import { shipping } from './shipping';
import { starting } from './start';

if (process.env.ROPKG_DEBUG === '1') startDebugLog((topic, message) => console.error(`${topic}: ${message}`));

const SUITES: Record<string, () => Promise<void>> = {
  install,
  bytes,
  floor,
  huge,
  lazy,
  delta,
  reads,
  start: starting,
  project: compiling,
  lock: locking,
  resilience,
  scale,
  search,
  'on-demand': onDemand,
  hook,
  import: importing,
  cache: caching,
  conda,
  build: building,
  initrd,
  login,
  pack: packing,
  container,
  shipping,
};

async function main(names: string[]): Promise<void> {
  console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node ${process.version}`);
  for (const name of names.length > 0 ? names : Object.keys(SUITES)) {
    const suite = SUITES[name];
    if (!suite) throw new Error(`there is no suite ${name}; choose from ${Object.keys(SUITES).join(', ')}`);
    console.log(name);
    await suite();
    saveResults();
  }
  console.log(
    `${results.filter(({ met }) => met).length} targets met, ${results.filter(({ met }) => met === false).length} missed`,
  );
}

main(process.argv.slice(2));
