/**
 * Reads the modules' code by id, as JSON, and writes V8's cache of each in base 64. A cache holds counters of the process
 * and padding bytes as they lay in the heap. So that it is the same each time, this runs in a process of its own, with a
 * heap so large that no garbage is collected.
 */
import { readFileSync } from 'node:fs';
import { setFlagsFromString } from 'node:v8';
import { Script } from 'node:vm';

// V8 checks that a cache was made with the flags in force, so they are put back. The heap has its size by now.
for (const [flag] of process.execArgv.map((word) => /^--[\w-]+-size=/.exec(word) ?? []))
  if (flag) setFlagsFromString(`${flag}0`);

const caches = Object.entries<string>(JSON.parse(readFileSync(0, 'utf8'))).map(([id, code]) => {
  setFlagsFromString('--no-lazy');
  const script = new Script(code, { filename: `packed:${id}` });
  setFlagsFromString('--lazy');
  return script.createCachedData().toString('base64');
});
process.stdout.write(JSON.stringify(caches));
