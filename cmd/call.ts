/** What a verb is given, and the parsing of options that several verbs share. */

import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { lazy } from '../base/lazy';
import { readDuration, readSize, SIZE_FORM, TIME_FORM } from '../base/text/amounts';
import { SYSTEM_HOOKS } from '../machine/live/switched';
import type { RepositorySpec } from '../mirror/client/repository';
import { Root } from '../store/root';
import type { Context, Effects } from '../system/context';

const loadMinisign = lazy<typeof import('../mirror/format/minisign')>(() => require('../mirror/format/minisign'));
const loadRecipe = lazy<typeof import('../builder/recipe/recipe')>(() => require('../builder/recipe/recipe'));

export interface Call<Options = object> extends Context {
  args: string[];
  options: Options;
  json: boolean;
  /** On a running system, once its generation has been switched. */
  effects?: Effects | undefined;
  /** The command that takes the change back, if a plain `ropkg rollback` does not. */
  undo?: string;
}

/** The exit status if the change has been made, and a unit has failed because of it. */
export const UNITS_FAILED = 3;

export function makeCall(
  root: Root,
  report: Report,
  given: { args: string[]; options: Record<string, unknown> },
): Call {
  const call: Call = {
    ...given,
    root,
    report,
    dryRun: given.options.dryRun === true,
    json: given.options.json === true,
    ...SYSTEM_HOOKS,
    afterSwitch: async (...switched) => {
      call.effects = await SYSTEM_HOOKS.afterSwitch(...switched);
      return call.effects;
    },
  };
  return call;
}

/** Resolves to the exit status, or to nothing for 0. */
export type Verb = (call: Call<never>) => Promise<number | undefined> | Promise<void> | number | undefined | void;

/** On a booted system, a user who has no packages of their own is shown the system's. */
export function rootToRead({ root, options }: Call): Root {
  const isNamed = 'root' in options ? options.root !== undefined : false;
  const system = new Root('/');
  return isNamed || process.env.ROPKG_ROOT || !existsSync(system.machineFile) || existsSync(root.generations)
    ? root
    : system;
}

export interface TrustOptions {
  key?: string;
  allowUnsigned?: boolean;
  tokenFile?: string;
}

/** Nothing unsigned is accepted unless the user says so. */
export function trustOf({ key, allowUnsigned, tokenFile }: TrustOptions): {
  key: string | undefined;
  tokenFile: string | undefined;
} {
  if (!key === !allowUnsigned) {
    const message = key ? '--key and --allow-unsigned contradict each other' : 'a repository needs its public key';
    throw new RopkgError('usage', message, {
      hint: 'give --key with what `ropkg key` prints for its owner, or --allow-unsigned to accept whatever it sends.',
    });
  }
  const { readKeyArgument } = loadMinisign();
  return { key: key && readKeyArgument(key), tokenFile: tokenFile && resolve(tokenFile) };
}

/** Options that mean nothing without another. */
export function requireWith(flag: string, isGiven: unknown, options: TrustOptions): void {
  if (!isGiven && (options.key || options.allowUnsigned || options.tokenFile))
    throw new RopkgError('usage', `--key, --allow-unsigned and --token-file go with ${flag}`);
}

export type RepoOptions = TrustOptions & { repo?: string };

/** The repository that --repo names for this call. */
export function onlyRepository(options: RepoOptions): RepositorySpec | undefined {
  requireWith('--repo', options.repo !== undefined, options);
  return options.repo === undefined ? undefined : { urls: [options.repo], ...trustOf(options) };
}

/** For verbs in which --allow-unsigned without --repo is about distri's packages in the store. */
export function onlyRepositoryOrStore(options: RepoOptions): RepositorySpec | undefined {
  return onlyRepository(options.repo === undefined ? { ...options, allowUnsigned: false } : options);
}

export function parseInteger(what: string, text: string, minimum = 0): number {
  if (/^-?\d{1,9}$/.test(text.trim()) && Number(text) >= minimum) return Number(text);
  throw new RopkgError(
    'usage',
    `${what} must be a whole number${Number.isFinite(minimum) ? ` of at least ${minimum}` : ''}, not ${JSON.stringify(text)}`,
  );
}

/** In bytes. */
export function parseSize(what: string, text: string): number {
  const bytes = readSize(text);
  if (bytes === undefined) throw new RopkgError('usage', `${what} must be ${SIZE_FORM}, not ${JSON.stringify(text)}`);
  return bytes;
}

/** In milliseconds. */
export function parseDuration(what: string, text: string): number {
  const milliseconds = readDuration(text);
  if (milliseconds !== undefined) return milliseconds;
  throw new RopkgError('usage', `${what} must be ${TIME_FORM}, not ${JSON.stringify(text)}`);
}

export function parseConfirmWithin(text: string): number {
  const milliseconds = parseDuration('--confirm-within', text);
  if (milliseconds === 0) throw new RopkgError('usage', '--confirm-within must be at least 1s');
  return milliseconds;
}

/** Resolves at the first SIGINT, SIGTERM or SIGHUP. A second ends the process, unless it `repeats`, as from a supervisor. */
export function untilStopped(repeats = false): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process[repeats ? 'on' : 'once'](signal, () => resolve());
  });
}

export function parseAddress(text: string, flag = '--listen'): { host: string; port: number } {
  const [, bracketed, host, port] = /^(?:(?:\[([^\]]+)\]|([^:]*)):)?(\d{1,5})$/.exec(text.trim()) ?? [];
  if (port === undefined || Number(port) > 65_535)
    throw new RopkgError('usage', `${flag} must be HOST:PORT, not ${JSON.stringify(text)}`);
  return { host: bracketed || host || '127.0.0.1', port: Number(port) };
}

/** The recipes in a folder, by default pkgs; or the folder itself, if it is one. */
export function findRecipes(folder = 'pkgs'): string[] {
  const { RECIPE_FILE, recipeFolders } = loadRecipe();
  const found = existsSync(resolve(folder, RECIPE_FILE)) ? [resolve(folder)] : recipeFolders(folder);
  if (found.length === 0) throw new RopkgError('not-found', `${folder} has no folder with a ${RECIPE_FILE} in it`);
  return found;
}
