/** Files in a root get their modes from ropkg, and all others from the user's umask. */
import { resolve } from 'node:path';
import { ignoring } from '../errors';

const NO_OTHER_WRITERS = 0o022;

const rootFolders = new Set<string>();
/** Set while the process has the roots' umask in place of the user's. */
let userUmask: number | undefined;

/** The superuser's root is for all to read. No root is for others to write. */
function rootUmask(user: number): number {
  return process.geteuid?.() === 0 ? NO_OTHER_WRITERS : user | NO_OTHER_WRITERS;
}

export function addRootFolders(folders: string[]): void {
  for (const folder of folders) rootFolders.add(`${folder}/`);
}

/** For a process that is ropkg's own, so that the tools which it starts in a root make readable files too. */
export function adoptRootUmask(): void {
  userUmask = process.umask(NO_OTHER_WRITERS);
  process.umask(rootUmask(userUmask));
}

/** Acts as if the user had this umask, until the function that it returns is called. */
export function overrideUmask(mask: number): () => void {
  const ofUser = userUmask;
  const ofProcess = process.umask(mask);
  userUmask = undefined;
  return (): void => {
    userUmask = ofUser;
    process.umask(ofProcess);
  };
}

/** Runs a step that creates `path`, under the umask that is right for that place. */
export function creating<Result>(path: string, create: () => Result): Result {
  const current = userUmask === undefined ? process.umask() : rootUmask(userUmask);
  const user = userUmask ?? current;
  if (user === rootUmask(user)) return create();
  const place = `${resolve(path)}/`;
  const wanted = [...rootFolders].some((folder) => place.startsWith(folder)) ? rootUmask(user) : user;
  // A worker thread cannot set the umask.
  if (wanted === current || ignoring(['ERR_WORKER_UNSUPPORTED_OPERATION'], () => process.umask(wanted)) === undefined)
    return create();
  try {
    return create();
  } finally {
    process.umask(current);
  }
}
