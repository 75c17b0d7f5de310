/** The log behind ROPKG_DEBUG and --verbose. The core says what it does; a command decides where that goes. */

export type Topic = 'request' | 'lock' | 'process' | 'phase' | 'daemon' | 'sandbox';

type Sink = (topic: Topic, message: string) => void;

let sink: Sink | undefined;

export function startDebugLog(to: Sink): void {
  sink = to;
}

export function isDebugging(): boolean {
  return sink !== undefined;
}

/** Replaces the user names and passwords in URLs. */
export function hideLogins(text: string): string {
  return text.includes('@') ? text.replace(/(:\/\/)(?:[^\s/]*|[^\s/:[]*:(?!\d*(?:[/\s]|$))\S*)@/g, '$1***@') : text;
}

/** Replaces the passwords in URLs, the values in their queries that look like credentials, and bearer tokens. */
export function hideSecrets(text: string): string {
  return hideLogins(text)
    .replace(/([?&][\w.-]*(?:token|key|secret|password|signature|sig|credential|auth)[\w.-]*=)[^\s&#]+/gi, '$1***')
    .replace(/\b(Bearer|Basic) [\w.~+/=-]{8,}/g, '$1 ***');
}

/** `describe` is called only when the log is on. */
export function debug(topic: Topic, describe: () => string): void {
  sink?.(topic, hideSecrets(describe()));
}

/** Starts to time a step. The result logs how it ended, and how long it took. */
export function debugTimer(topic: Topic, describe: () => string): (outcome: string | number) => void {
  if (!sink) return (): void => {};
  const started = process.uptime();
  return (outcome): void =>
    debug(topic, () => `${describe()}: ${outcome} (${((process.uptime() - started) * 1000).toFixed(0)} ms)`);
}
