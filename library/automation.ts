/** The methods of a store that call a verb in another process. */
import { statSync } from 'node:fs';
import { resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import type { Root } from '../store/root';
import { requireProject } from '../system/config/projects';
import type { Addition, Change, LockChange, Packed, Publication, Store } from './api';
import { type ChildOptions, callVerb, toFlags } from './child';
import { runInChild } from './run';
import { checkNames, checkOptions, checkText, toDifference, toPackage } from './values';

type Automation = Pick<Store, 'add' | 'lock' | 'run' | 'package' | 'pack' | 'publish'>;
type Effects = Pick<Change, 'failedUnits' | 'rebootDue'>;

const COMMON = ['env', 'signal'];
const CHANGING = [...COMMON, 'dryRun'];

function isFolder(path: string): boolean {
  return statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
}

function effectsOf({ failedUnits, rebootDue }: Effects): Effects {
  return failedUnits && rebootDue ? { failedUnits, rebootDue } : {};
}

export function automation(root: Root, report: Report): Automation {
  /** Outside a project, the verb would turn to the root in silence. */
  const projectFolder = (path: string | undefined): string | undefined => {
    if (path === undefined) return undefined;
    const folder = resolve(checkText(path, 'the project'));
    if (!isFolder(folder)) throw new RopkgError('not-found', `there is no folder ${folder}`);
    requireProject(root, report, folder);
    return folder;
  };
  const call = <Result>(
    verb: string,
    flags: Parameters<typeof toFlags>[0],
    args: string[],
    options: ChildOptions & { dryRun?: boolean },
  ): Promise<Result> =>
    callVerb(root, report, { verb, flags: toFlags({ ...flags, 'dry-run': options.dryRun }), args }, options);

  return {
    async add(words, options = {}): Promise<Addition> {
      checkOptions(options, [...CHANGING, 'project', 'sources', 'recommends', 'name', 'version']);
      const { sources, recommends, name, version } = options;
      const cwd = projectFolder(options.project);
      const flags = { global: cwd === undefined, sources, recommends, name, version };
      const result = await call<Addition>('add', flags, checkNames(words), { ...options, cwd });
      const { generation, lock, asked, commands } = result;
      return {
        ...(generation !== undefined && { generation }),
        ...(lock !== undefined && { lock }),
        ...effectsOf(result),
        ...toDifference(result),
        asked: asked.map(toPackage),
        commands,
      };
    },

    async lock(fileOrFolder, options = {}): Promise<LockChange> {
      checkOptions(options, [...CHANGING, 'architectures', 'check']);
      const path = resolve(checkText(fileOrFolder, 'the file'));
      const file = isFolder(path) ? requireProject(root, report, path) : path;
      const flags = { arch: options.architectures, check: options.check };
      const result = await call<LockChange>('lock', flags, [file], options);
      return { lock: result.lock, architectures: result.architectures, ...toDifference(result) };
    },

    async run(command, options = {}): ReturnType<Store['run']> {
      checkOptions(options, [...COMMON, 'project', 'tasks', 'packages', 'view', 'locked', 'input', 'inherit']);
      if (![undefined, 'host', 'pure'].includes(options.view))
        throw new RopkgError('usage', 'the view must be host or pure');
      return runInChild(root, checkNames(command, 'the command'), options, projectFolder(options.project));
    },

    async package(pathOrUrl, options = {}): ReturnType<Store['package']> {
      checkOptions(options, [...CHANGING, 'name', 'version', 'summary', 'commands', 'prefix', 'sha256']);
      const { name, version, summary, commands, prefix, sha256 } = options;
      const flags = { name, version, summary, command: commands, prefix, sha256 };
      const args = [checkText(pathOrUrl, 'the path or URL')];
      const result = await call<Change & { fullName: string }>('package', flags, args, options);
      return {
        generation: result.generation,
        fullName: result.fullName,
        ...effectsOf(result),
        ...toDifference(result),
      };
    },

    async pack(file, options = {}): Promise<Packed> {
      const ofDisks = ['size', 'passphraseFile', 'signKey', 'signCert'];
      checkOptions(options, [...CHANGING, 'output', 'push', 'format', 'locked', ...ofDisks]);
      const { output, push, size, passphraseFile, signKey, signCert, locked } = options;
      const files = { 'passphrase-file': passphraseFile, 'sign-key': signKey, 'sign-cert': signCert };
      const flags = { output, push, format: options.format, size, locked, ...files };
      const args = [checkText(file, 'the file')];
      const { path, format, packages, name, digest } = await call<Packed>('pack', flags, args, options);
      return { format, packages, ...(path && { path }), ...(name && digest && { name, digest }) };
    },

    async publish(target, names, options = {}): Promise<Publication> {
      checkOptions(options, [...CHANGING, 'signingKey', 'from', 'fromKey', 'expires', 'compact']);
      const { signingKey, from, fromKey, expires, compact } = options;
      // Every user can read a process's arguments.
      const env = { ...options.env, ...(signingKey !== undefined && { ROPKG_SIGNING_KEY: signingKey }) };
      const flags = { from, key: fromKey, expires, compact };
      const args = [checkText(target, 'the target'), ...checkNames(names)];
      const { key, serial, published, added } = await call<Publication>('repo publish', flags, args, {
        ...options,
        env,
      });
      return { key, serial, published, added };
    },
  };
}
