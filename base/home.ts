import { join } from 'node:path';

/** The words that start this Node again. On a booted system it runs through a loader of its own. */
export function nodeCommand(): string[] {
  return process.execPath === ownFile('lib/loader')
    ? [process.execPath, '--library-path', ownFile('lib'), ownFile('node')]
    : [process.execPath];
}

/** A file of ropkg's own installation. This module and the bundle both lie one folder below its top. */
export function ownFile(...parts: string[]): string {
  return join(__dirname, '..', ...parts);
}

/** All of ropkg's modules, as the build packs them. */
export const MODULE_PACK: string = ownFile('dist/modules.pack');
