import { existsSync } from 'node:fs';
import { join } from 'node:path';

/** A file of ropkg's own installation. This module and the bundle both lie one folder below its top. */
export function ownFile(...parts: string[]): string {
  return join(__dirname, '..', ...parts);
}

/** All of ropkg's modules, as the build packs them. */
export const MODULE_PACK: string = ownFile('dist/modules.pack');

/** On a system that `pack` made: where each generation's ropkg is unpacked, and the link to the current one's front. */
export const RUNTIMES = '/var/lib/ropkg/runtimes';
export const SYSTEM_FRONT = '/ropkg/build/Release/ropkg';

let nativeFolder: string | undefined;

/**
 * A compiled part of ropkg. The npm package has a folder for each architecture. ROPKG_NATIVE_DIR names another build,
 * such as one with sanitizers.
 */
export function nativeFile(name: string): string {
  nativeFolder ??= [ownFile('build/Release'), ownFile('build', process.arch)].find(existsSync);
  return join(process.env.ROPKG_NATIVE_DIR ?? nativeFolder ?? ownFile('build/Release'), name);
}

/** The front, by a path that outlasts an update of ropkg. */
export function lastingFront(): string {
  return ownFile().startsWith(`${RUNTIMES}/`) ? SYSTEM_FRONT : nativeFile('ropkg');
}

/** The words that start a program that came with ropkg, on the libraries that came with it. Undefined if it did not. */
export function ownProgram(name: string): string[] | undefined {
  if (!existsSync(nativeFile(name))) return undefined;
  return [nativeFile('lib/loader'), '--inhibit-cache', '--library-path', nativeFile('lib'), nativeFile(name)];
}

/** The words that start this Node again. */
export function nodeCommand(): string[] {
  return ownProgram('node') ?? [process.execPath];
}
