/** What a project adds to a shell. Nothing here downloads. */
import { existsSync } from 'node:fs';
import { readTyped } from '../../base/text/text';
import { TomlFile } from '../../base/toml/read';
import type { Request } from '../../store/generations';
import { findWholeManifest } from '../../store/packages';
import type { Root } from '../../store/root';
import { parseConfig, requirementKey } from '../config/config';
import { projectVariables } from '../config/environment';
import { fallbackLockOf } from '../config/projects';
import { findLockOf } from '../config/trusted';
import { lockPathOf, readLock } from '../lock/lockfile';
import { localRequest } from '../lock/renamed';
import { requireAllowed } from './allow';
import { profilePath } from './places';
import { writeProfile } from './write';

export interface Activation {
  profile: string;
  variables: Record<string, string>;
  /** What the project asks for and the store lacks. The profile then stays as it was. */
  missing: string[];
}

/** Throws if the project is not allowed, and then has not parsed its file. */
export function activateProject(root: Root, projectFile: string): Activation {
  const text = readTyped(projectFile);
  requireAllowed(root, projectFile, text);
  const config = parseConfig(new TomlFile(projectFile, text));
  const lockPath = lockPathOf(projectFile);
  const isStored = ({ fullName }: Request): boolean =>
    findWholeManifest(root, fullName)?.closure.every((each) => existsSync(root.image(each))) ?? false;
  const known = [readLock(fallbackLockOf(root, lockPath)), findLockOf(projectFile).lock].flatMap(
    (lock) => lock?.requests.map((request) => (isStored(request) ? request : localRequest(root, lock, request))) ?? [],
  );
  const locked = new Map(known.map((request) => [requirementKey(request), request]));
  const requests: Request[] = [];
  const missing: string[] = [];
  for (const requirement of config.requirements) {
    const request = locked.get(requirementKey(requirement));
    if (request && isStored(request)) requests.push(request);
    else missing.push(requirement.query || request?.query || `an item of ${requirement.list}`);
  }
  if (missing.length === 0) writeProfile(root, { requests }, projectFile);
  return { profile: profilePath(root, projectFile), variables: projectVariables(config), missing };
}
