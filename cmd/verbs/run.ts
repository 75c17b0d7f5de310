import { existsSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { SYSTEM_HOOKS } from '../../machine/live/switched';
import { FrontCall } from '../../sandbox/front-call';
import type { Context } from '../../system/context';
import type { RunOptions } from '../../system/run/run';
import { type Call, onlyRepositoryOrStore, type RepoOptions } from '../call';
import { createReporter } from '../reporter';

const loadRunRun = lazy<typeof import('../../system/run/run')>(() => require('../../system/run/run'));
const loadProfilePlaces = lazy<typeof import('../../system/profile/places')>(() =>
  require('../../system/profile/places'),
);

type Options = RepoOptions & {
  package?: string[];
  host?: boolean;
  pure?: boolean;
  lazy?: boolean;
  project?: boolean;
  locked?: boolean;
};

/** The daemon is started first, so that it comes up while the rest of the code loads. */
function plan(context: Context, options: RunOptions): Promise<void> {
  const front = new FrontCall(context.root, context.report);
  if (!options.lazy && existsSync(context.root.images)) front.startDaemon();
  return loadRunRun().run(context, front, options);
}

/** `shell` is `run` with no command. */
export function run(call: Call<Options>): Promise<void> {
  const { args, options } = call;
  if (options.host && options.pure) throw new RopkgError('usage', '--host and --pure contradict each other');
  const commandAt = process.argv.length - 2 - args.length;
  return plan(call, {
    packages: options.package ?? [],
    command: args,
    commandAt,
    isPlainCommand: process.argv.slice(2)[commandAt - 1] === '--',
    view: options.pure ? 'pure' : options.host ? 'host' : undefined,
    lazy: options.lazy ?? false,
    only: onlyRepositoryOrStore(options),
    allowUnsigned: options.repo === undefined && options.allowUnsigned,
    project: options.project ?? true,
    locked: options.locked,
  });
}

/** What the front asks for when a shim in this folder is called, and the daemon has no plan for it. */
export function shim([folder = '']: string[]): Promise<void> {
  const { ownerOfShims } = loadProfilePlaces();
  const { root, projectFile } = ownerOfShims(folder);
  return plan(
    { root, report: createReporter(), ...SYSTEM_HOOKS },
    { packages: [], command: [], commandAt: 0, view: 'host', lazy: false, project: false, shim: { projectFile } },
  );
}
