/** Starts a project. */

import { lstatSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { requireTrusted } from '../../base/fs/trust';
import { creating } from '../../base/fs/umask';
import { ownUsers } from '../../base/process/users';
import { archiveNameSchema } from '../../store/generations';
import { PROJECT_FILES } from '../config/projects';
import type { Context } from '../context';
import { allowProject } from '../profile/allow';
import { writeProfile } from '../profile/write';

const HEADER = `# This project's packages. Change them with \`ropkg add NAME\` and \`ropkg remove NAME\`.
# Commit this file together with ropkg.lock.

# "host": the packages together with this machine's files and tools. "packages": the packages alone.
view = "host"
`;

const VARIABLES = `
# Variables for the project's commands. \${PROJECT} is the folder of this file.
[env]
# PYTHONPATH = "\${PROJECT}/src"
# With \`format = 2\` as this file's first line, a value may also name \${HOME} or any other variable.
`;

function templateFor(suite: string | undefined): string {
  if (suite === undefined) return HEADER + VARIABLES;
  const name = archiveNameSchema.safeParse(suite).data;
  if (name === undefined) {
    throw new RopkgError('usage', `${JSON.stringify(suite.slice(0, 80))} is not the name of a suite`, {
      hint: "Debian's have names such as trixie, bookworm and sid.",
    });
  }
  const comment = "# The release of Debian that packages come from, whatever this machine's apt sources are.";
  return `${HEADER}\n${comment}\n[debian]\nsuite = "${name}"\n${VARIABLES}`;
}

/** Writes a ropkg.toml into the folder, allows it, and returns its path. */
export function initProject({ root, dryRun }: Context, folder: string, suite?: string): string {
  const text = templateFor(suite);
  // A new ropkg.toml would hide a system.toml beside it.
  const existing = PROJECT_FILES.map((name) => join(folder, name)).find((each) =>
    lstatSync(each, { throwIfNoEntry: false }),
  );
  if (existing)
    throw new RopkgError('conflict', `cannot start a project: ${existing} exists already`, {
      hint: 'put packages into it with `ropkg add NAME`.',
    });
  const path = join(folder, 'ropkg.toml');
  requireTrusted(path, { users: ownUsers() });
  if (dryRun) return path;
  try {
    creating(path, () => writeFileSync(path, text, { flag: 'wx' }));
  } catch (error) {
    const cause = explain(error);
    throw cause?.reworded(`cannot start a project: ${cause.message}`, { hint: undefined }) ?? error;
  }
  allowProject(root, path, text);
  writeProfile(root, { requests: [] }, path);
  return path;
}
