/** What a project adds to a command besides packages: variables, folders of commands, tasks and servers' folders. */
import { join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { isExecutable } from '../../base/fs/files';
import { environmentOf, type FrontRequest } from '../../sandbox/daemon/request';
import type { Reuse } from '../../sandbox/enter';
import type { Root } from '../../store/root';
import type { Config } from '../config/config';
import { makePrivateFolder, runFolder } from '../config/data-folders';
import type { ProjectEnvironment } from '../config/environment';
import { installedCommands, profilePath } from '../profile/places';

/** The front sends no more of a variable, with its name. */
const MAX_SENT_BYTES = 4095;

/** The file that a command's name leads to in the project's `path`, or among what npm and gem have installed. */
export function findOnProjectPath(
  root: Root,
  projectFile: string,
  { path }: ProjectEnvironment,
  name: string,
): string | undefined {
  const folders = [...path, ...installedCommands(profilePath(root, projectFile))];
  return name.includes('/') ? undefined : folders.map((folder) => join(folder, name)).find(isExecutable);
}

/** The caller's variables that a plan holds for. Undefined if the daemon could not tell when one has changed. */
export function decidingVariables({ inputs }: ProjectEnvironment, request: FrontRequest): Reuse['variables'] {
  const sent = environmentOf(request);
  if (inputs.some((name) => name.length + (sent.get(name)?.length ?? 0) >= MAX_SENT_BYTES)) return undefined;
  return inputs.map((name) => [name, sent.get(name) ?? null]);
}

/** Only a project with services hides the sockets of the host's servers. */
export function prepareRunFolder(root: Root, { file, services }: Config): string | undefined {
  if (services.size === 0) return undefined;
  return ignoring(CANNOT_WRITE, () => makePrivateFolder(runFolder(root, file.path)));
}
