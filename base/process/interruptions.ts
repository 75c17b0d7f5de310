/** Tells a program that the machine stopped from one that refused its input. Only the second would fail again. */

/** What programs print in the C locale when the machine lacks something. They have no exit status for it. */
const LACK_OF_RESOURCES = [
  /memory exhausted|out of memory|(cannot|couldn't) (re-)?allocate|MemoryError|std::bad_alloc/i,
  /No space left on device|Disk quota exceeded|File too large|cannot create temporary file/,
  /Too many open files|Resource temporarily unavailable|Input\/output error/,
  // A shell reports a child that got SIGKILL.
  /\bKilled$/m,
];

/** Shells, bubblewrap and `exitStatus` report a signal as this plus its number. */
export const SIGNAL_BASE = 128;
const LAST_SIGNAL = 31;

/** The name of the signal that an exit status stands for, if it does. */
export function signalOf(status: number): string | undefined {
  if (status <= SIGNAL_BASE || status > SIGNAL_BASE + LAST_SIGNAL) return undefined;
  const signals = Object.entries(process.getBuiltinModule('node:os').constants.signals);
  return signals.find(([, number]) => number === status - SIGNAL_BASE)?.[0];
}

/** Whether a program was killed, or failed for lack of memory, space, descriptors or processes. */
export function wasInterrupted(status: number, stderr: string): boolean {
  return status !== 0 && (signalOf(status) !== undefined || LACK_OF_RESOURCES.some((sign) => sign.test(stderr)));
}
