import { join } from 'node:path';
import { explain, ignoring } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { examine } from '../../base/fs/trust';
import { lazy } from '../../base/lazy';
import { NO_GENERATION } from '../../store/generations';
import { findProjectFile } from '../../system/config/projects';
import { lockPathOf } from '../../system/lock/lock';
import type { Activation } from '../../system/profile/activation';
import { consentFile, isAllowed } from '../../system/profile/allow';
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
const loadProject = lazy<typeof import('../shells/project')>(() => require('../shells/project'));
const loadHooks = lazy<typeof import('../shells/hooks')>(() => require('../shells/hooks'));

/** A working folder that was deleted is in no project. */
function findProject({ root, report }: Call): string | undefined {
  const folder = ignoring(UNREACHABLE, () => process.cwd());
  return folder && findProjectFile(root, folder, report);
}

function activate({ root }: Call, file: string): Activation {
  const { activateProject } = loadActivation();
  return activateProject(root, file);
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

function trustedFilesOf(file: string): string[] {
  const { exists, doubt } = examine(lockPathOf(file));
  return exists && !doubt ? [file, lockPathOf(file)] : [file];
}

function projectSettings(call: Call, shell: Shell): string[] {
  const { changeProject } = loadProject();
  const { WATCHED } = loadHooks();
  const { root, report } = call;
  const file = findProject(call);
  const activation = file === undefined ? undefined : warnOfFailure(call, () => activate(call, file));
  if (activation?.missing.length) {
    const message = `${file} needs ${activation.missing.join(', ')}: run \`ropkg allow\` to fetch what is missing.`;
    report({ type: 'warning', message });
  }
  const watched = file
    ? [consentFile(root, file), join(profilePath(root, file), COMMANDS_FILE), ...trustedFilesOf(file)]
    : [];
  const dialect = dialectOf(shell);
  return [...changeProject(dialect, activation), ...(shell === 'sh' ? [] : [dialect.setArray(WATCHED, watched)])];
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

function describeProject(call: Call, file: string): object {
  const allowed = isAllowed(call.root, file);
  const { variables = {}, missing = [] } = allowed ? activate(call, file) : {};
  return { file, allowed, bin: join(profilePath(call.root, file), 'bin'), variables, missing };
}

export function env(call: Call<{ project?: boolean }>): void {
  if (call.json) {
    const places = prepareRoot(call);
    const file = findProject(call);
    return printJson({
      bin: places?.bin ?? null,
      share: places ? join(places.profile, 'share') : null,
      project: file ? describeProject(call, file) : null,
    });
  }
  const shell = chooseShell(call.args[0]);
  requireListable(call.root);
  if (call.options.project) return printLines(projectSettings(call, shell));
  printLines([...rootSettings(shell, prepareRoot(call)), ...notFoundHandler(shell, call.root)]);
}
