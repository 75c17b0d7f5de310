/**
 * For a process that serves a mount. V8's optimising compiler would take a core from the first readers, to speed up
 * code that is a small part of each request. Call it once the modules are loaded: their code caches are void after it.
 */
export function stopOptimizing(): void {
  (require('node:v8') as typeof import('node:v8')).setFlagsFromString('--no-opt');
}
