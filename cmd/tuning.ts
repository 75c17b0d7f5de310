/** Sets V8 up for a process that serves a mount. Call it once the modules are loaded: their code caches are void after it. */
export function tuneForServing(): void {
  const { setFlagsFromString }: typeof import('node:v8') = require('node:v8');
  // The optimising compiler would take a core from the first readers, to speed up code that is a small part of each request.
  setFlagsFromString('--no-opt');
  // Left alone, V8 lets the heap grow to four times what is live, and dropped views would double the daemon's memory.
  setFlagsFromString('--heap-growing-percent=20');
}
