import { join } from 'node:path';

/** A file of ropkg's own installation. This module and the bundle both lie one folder below its top. */
export function ownFile(...parts: string[]): string {
  return join(__dirname, '..', ...parts);
}
