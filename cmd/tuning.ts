/** Sets V8 up for a process that runs long. Call these once the modules are loaded: their code caches are void afterwards. */
function setFlags(...flags: string[]): void {
  for (const flag of flags) process.getBuiltinModule('node:v8').setFlagsFromString(flag);
}

/** For `export`, whose heap is mostly the entries of its repository. It collects garbage more often, to stay near that. */
export function tuneForExport(): void {
  setFlags('--heap-growing-percent=10', '--semi-space-growth-factor=1', '--optimize-for-size');
}

/** For a process that serves a mount. */
export function tuneForServing(): void {
  // The optimising compiler would take a core from the first readers, to speed up code that is a small part of each request.
  setFlags('--no-opt');
  // Left alone, V8 lets the heap grow to four times what is live, and dropped views would double the daemon's memory.
  setFlags('--heap-growing-percent=20');
}
