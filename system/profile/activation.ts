/** What a project adds to a shell. Nothing here downloads. */
import { existsSync } from 'node:fs';
import { readTyped } from '../../base/text/text';
import { TomlFile } from '../../base/toml/read';
import type { Request } from '../../store/generations';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { type Config, parseConfig } from '../config/config';
import { type ProjectEnvironment, prepareEnvironment, type Variables } from '../config/environment';
import { fallbackLockOf } from '../config/projects';
import { findLockOf } from '../config/trusted';
import { requestsFor } from '../lock/compare';
import { EMPTY_LOCK, lockPathOf } from '../lock/lock';
import { readLock } from '../lock/lockfile';
import { localRequest } from '../lock/renamed';
import { requirementsOf } from '../lock/requirements';
import { requireAllowed } from './allow';
import { requireAllowedVariables } from './allow-variables';
import { installedCommands, profilePath } from './places';
import type { SysrootContent } from './sysroot';
import { writeProfile } from './write';

export interface Activation {
  profile: string;
  environment: ProjectEnvironment;
  /** What the project asks for and the store lacks. The profile then stays as it was. */
  missing: string[];
  content: SysrootContent;
}

/** Throws if the project is not allowed, and then has not parsed its file. */
export function readAllowedProject(root: Root, projectFile: string): Config {
  const text = readTyped(projectFile);
  requireAllowed(root, projectFile, text);
  return parseConfig(new TomlFile(projectFile, text));
}

/** `config` is from `readAllowedProject`. `caller` are the shell's variables outside any project. */
export function activateProject(root: Root, config: Config, caller?: Variables): Activation {
  const projectFile = config.file.path;
  const environment = prepareEnvironment(root, config, caller);
  requireAllowedVariables(root, projectFile, environment);
  const lockPath = lockPathOf(projectFile);
  const isStored = ({ fullName }: Request): boolean =>
    findWholeManifest(root, fullName)?.closure.every((each) => existsSync(root.image(each))) ?? false;
  const locks = [findLockOf(projectFile).lock, readLock(fallbackLockOf(root, lockPath))].flatMap((lock) => lock ?? []);
  const { used } = requirementsOf(config, EMPTY_LOCK, { use: 'own' }, true);
  const known = locks.map((lock) => ({ lock, bySlot: requestsFor(lock, used) }));
  const requests: Request[] = [];
  const missing: string[] = [];
  for (const { slot, requirement } of used) {
    const [request] = known.flatMap(({ lock, bySlot }) => {
      const locked = bySlot.get(slot);
      return locked ? [isStored(locked) ? locked : localRequest(root, lock, locked)] : [];
    });
    if (request && isStored(request)) requests.push(request);
    else missing.push(requirement.query || request?.query || `an item of ${requirement.list}`);
  }
  if (missing.length === 0) writeProfile(root, { requests }, projectFile);
  const profile = profilePath(root, projectFile);
  const path = [...environment.path, ...installedCommands(profile)];
  const content = { requests, alternatives: config.alternatives };
  return { profile, environment: { ...environment, path }, missing, content };
}
