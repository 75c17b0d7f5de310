import { explain, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain } from '../../base/text/text';
import { currentGeneration } from '../../store/generations';
import { readConfig } from '../../system/config/config';
import { findCurrentProject, requireProject } from '../../system/config/projects';
import { readLockOf } from '../../system/config/trusted';
import { noLockError } from '../../system/lock/compare';
import { EMPTY_LOCK, lockPathOf } from '../../system/lock/lock';
import { updateProject } from '../../system/operations/project';
import { findRequests } from '../../system/operations/remove';
import { update as updateRoot } from '../../system/operations/update';
import type { Call } from '../call';
import { printLockChange } from '../lock-report';
import { printOutcome, STAGING, showProjectFile } from '../outcome';
import { printLines } from '../output';

const loadSecurity = lazy<typeof import('../../system/operations/security')>(() =>
  require('../../system/operations/security'),
);

type UpdateCall = Call<{ file?: string; project?: boolean; security?: boolean; nextBoot?: boolean }>;

/** Whether the root has been asked for each of these names. */
function rootHas({ root, args }: Call): boolean {
  try {
    findRequests(root, currentGeneration(root), args, 'update');
    return true;
  } catch (error) {
    if (!explain(error)) throw error;
    return false;
  }
}

/** The file whose lock is to move. Undefined for the root. */
function chooseFile(call: UpdateCall): string | undefined {
  const { root, report, options, args } = call;
  if (options.file !== undefined && options.project)
    throw new RopkgError('usage', '--file and --project contradict each other');
  if (options.file !== undefined) return options.file;
  if (options.project) return showProjectFile(requireProject(root, report));
  const project = findCurrentProject(root, call.json ? (): void => {} : report);
  if (!project) return undefined;
  if (options.security || (args.length > 0 && !rootHas(call))) return showProjectFile(project);
  const command = ['ropkg update --project', ...args].join(' ');
  if (!call.json) report({ type: 'note', message: `note: this updates the root; for the project, run \`${command}\`` });
  return undefined;
}

async function updateGeneration(call: UpdateCall): Promise<void> {
  const { security, nextBoot } = call.options;
  const operation = security ? loadSecurity().updateForSecurity : updateRoot;
  const outcome = await operation(call, call.args, { nextBoot });
  printOutcome(call, outcome, nextBoot ? STAGING : { did: 'Updated', would: 'update' });
}

function findSecurityUpdates(call: UpdateCall, file: string): Promise<string[]> {
  const config = readConfig(file);
  const lock = readLockOf(config.file.path);
  if (!lock) throw noLockError(config);
  return loadSecurity().withSecurityUpdates(call, config, lock, call.args);
}

export async function update(call: UpdateCall): Promise<void> {
  const file = chooseFile(call);
  if (file === undefined) return updateGeneration(call);
  if (call.options.nextBoot)
    throw new RopkgError('usage', `--next-boot is for the root, and this would update ${file}`);
  const names = call.options.security ? await findSecurityUpdates(call, file) : call.args;
  if (!call.options.security || names.length > 0)
    return printLockChange(call, await updateProject(call, file, names), lockPathOf(file));
  const lock = readLockOf(file) ?? EMPTY_LOCK;
  if (call.json) printLockChange(call, { oldLock: lock, lock }, lockPathOf(file));
  else printLines([plain(`Nothing to do; ${lockPathOf(file)} lacks no security update`)]);
}
