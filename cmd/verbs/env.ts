import { join } from 'node:path';
import { explain, ignoring, RopkgError } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { examine } from '../../base/fs/trust';
import { lazy } from '../../base/lazy';
import { NO_GENERATION } from '../../store/generations';
import { stateFolder } from '../../system/config/data-folders';
import { findProjectFile, requireProject } from '../../system/config/projects';
import { lockPathOf } from '../../system/lock/lock';
import type { Activation } from '../../system/profile/activation';
import { consentFile, isAllowed } from '../../system/profile/allow';
import { variablesConsentFile } from '../../system/profile/allow-variables';
import { hasProfiles, profilePath, shimFolder } from '../../system/profile/places';
import { enableExports } from '../../system/profile/setup';
import { COMMANDS_FILE, writeProfile } from '../../system/profile/write';
import type { Call } from '../call';
import { printJson, printLines } from '../output';
import { chooseShell, dialectOf, type Shell } from '../shells/choose';
import { notFoundHandler } from '../shells/not-found';
import { OWN_FILES, requireListable, rootSettings } from '../shells/settings';

const loadActivation = lazy<typeof import('../../system/profile/activation')>(() =>
  require('../../system/profile/activation'),
);
const loadEnvironment = lazy<typeof import('../../system/config/environment')>(() =>
  require('../../system/config/environment'),
);
const loadSysroot = lazy<typeof import('../../system/profile/sysroot')>(() => require('../../system/profile/sysroot'));
const loadProject = lazy<typeof import('../shells/project')>(() => require('../shells/project'));
const loadHooks = lazy<typeof import('../shells/hooks')>(() => require('../shells/hooks'));

/** A working folder that was deleted is in no project. */
function findProject({ root, report }: Call): string | undefined {
  const folder = ignoring(UNREACHABLE, () => process.cwd());
  return folder && findProjectFile(root, folder, report);
}

/** A failure is only a warning, because the shell must still leave the project that it was in. */
function warnOfFailure<Result>({ report }: Call, step: () => Result): Result | undefined {
  try {
    return step();
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    report({ type: 'warning', message: cause.hint ? `${cause.message}: ${cause.hint}` : cause.message });
    return undefined;
  }
}

/** Another user's file could block the shell that reads it. One that is missing is watched for. */
function filesToWatch({ root }: Call, file: string, envFiles: string[]): string[] {
  const isTrusted = (path: string): boolean => !examine(path).doubt;
  const lock = examine(lockPathOf(file)).exists ? [lockPathOf(file)] : [];
  const own = [consentFile(root, file), variablesConsentFile(root, file), join(profilePath(root, file), COMMANDS_FILE)];
  return [...own, file, ...[...lock, ...envFiles].filter(isTrusted)];
}

function warningsAbout(file: string, { missing, environment }: Activation, shell: Shell): string[] {
  const warnings = loadEnvironment().missingFileWarnings(environment);
  if (missing.length > 0)
    warnings.push(`${file} needs ${missing.join(', ')}: run \`ropkg allow\` to fetch what is missing.`);
  const reserved = loadProject().reservedAmong(shell, environment.variables);
  if (reserved.length > 0)
    warnings.push(`${shell} keeps ${reserved.join(', ')} for itself, so only the project's commands get its value`);
  return warnings;
}

function activate(call: Call, file: string, shell: Shell): { activation: Activation | undefined; watched: string[] } {
  const { readAllowedProject, activateProject } = loadActivation();
  const config = warnOfFailure(call, () => readAllowedProject(call.root, file));
  const activation =
    config && warnOfFailure(call, () => activateProject(call.root, config, loadProject().variablesOutside()));
  for (const message of activation ? warningsAbout(file, activation, shell) : [])
    call.report({ type: 'warning', message });
  return { activation, watched: filesToWatch(call, file, config?.envFiles ?? []) };
}

async function projectSettings(call: Call, shell: Shell): Promise<string[]> {
  const file = findProject(call);
  const { activation = undefined, watched = [] } = file ? activate(call, file, shell) : {};
  if (file && activation?.missing.length === 0) await loadSysroot().followSysroot(call, file, activation.content);
  const watch = shell === 'sh' ? [] : [dialectOf(shell).setArray(loadHooks().WATCHED, watched)];
  return [...loadProject().changeProject(shell, activation), ...watch];
}

function prepareRoot(call: Call): { profile: string; bin: string } | undefined {
  const { root } = call;
  if (!hasProfiles(root)) return undefined;
  warnOfFailure(call, () => {
    enableExports(root, OWN_FILES);
    writeProfile(root, NO_GENERATION);
  });
  return { profile: profilePath(root), bin: shimFolder(root) };
}

/** An editor asks for the JSON, so a small project gets its files at once. */
async function sysrootForJson(call: Call, file: string, activation: Activation | undefined): Promise<string | null> {
  const { followSysroot, hasSysroot, isSmall, sysrootPath } = loadSysroot();
  if (activation?.missing.length === 0)
    await followSysroot(call, file, activation.content, isSmall(call, activation.content));
  return hasSysroot(call, file) ? sysrootPath(call, file) : null;
}

async function printSysroot(call: Call): Promise<void> {
  const { root, report } = call;
  const { readAllowedProject, activateProject } = loadActivation();
  const { fillSysroot, sysrootPath } = loadSysroot();
  const file = requireProject(root, report);
  const { missing, content } = activateProject(root, readAllowedProject(root, file));
  if (missing.length > 0) {
    throw new RopkgError('not-found', `${file} needs ${missing.join(', ')}`, {
      hint: 'run `ropkg allow` to fetch what is missing.',
    });
  }
  await fillSysroot(call, file, content);
  const sysroot = sysrootPath(call, file);
  return call.json ? printJson({ sysroot }) : printLines([sysroot]);
}

async function describeProject(call: Call, file: string): Promise<object> {
  const { root } = call;
  const bin = join(profilePath(root, file), 'bin');
  const { readAllowedProject, activateProject } = loadActivation();
  // Only a lack of consent has this code here.
  const activation = isAllowed(root, file)
    ? ignoring(['usage'], () => activateProject(root, readAllowedProject(root, file)))
    : undefined;
  const { variables = {}, path = [] } = activation?.environment ?? {};
  const state = stateFolder(root, file);
  const sysroot = await sysrootForJson(call, file, activation);
  const missing = activation?.missing ?? [];
  return { file, allowed: activation !== undefined, bin, sysroot, variables, path, state, missing };
}

export async function env(call: Call<{ project?: boolean; sysroot?: boolean }>): Promise<void> {
  if (call.options.sysroot) {
    if (call.args.length === 0 && !call.options.project) return printSysroot(call);
    throw new RopkgError('usage', '--sysroot prints a path, so it takes no shell and no --project');
  }
  if (call.json) {
    const places = prepareRoot(call);
    const file = findProject(call);
    return printJson({
      bin: places?.bin ?? null,
      share: places ? join(places.profile, 'share') : null,
      project: file ? await describeProject(call, file) : null,
    });
  }
  const shell = chooseShell(call.args[0]);
  requireListable(call.root);
  if (call.options.project) return printLines(await projectSettings(call, shell));
  printLines([...rootSettings(shell, prepareRoot(call)), ...notFoundHandler(shell, call.root)]);
}
