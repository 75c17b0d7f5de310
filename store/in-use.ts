/** Finds packages that running programs use without a pin: those started straight from /ro, and those that closed theirs. */
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { ignoring } from '../base/errors';
import { listMounts } from '../base/fs/mounts';

/** The process has ended, is a zombie or is another user's, or its path cannot be shown. */
const UNREADABLE = ['ENOENT', 'ESRCH', 'EINVAL', 'EACCES', 'EPERM', 'ENAMETOOLONG', 'ENOTCONN', 'ESTALE', 'EIO'];

function attempt(read: () => string): string {
  return ignoring(UNREADABLE, read) ?? '';
}

function pathsOf(pid: string): string {
  const link = (name: string): string => attempt(() => readlinkSync(`/proc/${pid}/${name}`));
  const descriptors = attempt(() =>
    readdirSync(`/proc/${pid}/fd`)
      .map((fd) => link(`fd/${fd}`))
      .join('\n'),
  );
  // A wrapper names its package in the environment, since it runs the program from a joined folder.
  const files = ['maps', 'environ'].map((name) => attempt(() => readFileSync(`/proc/${pid}/${name}`, 'latin1')));
  return [link('exe'), link('cwd'), descriptors, ...files].join('\n');
}

function processIds(): string[] {
  return readdirSync('/proc').filter((name) => /^\d+$/.test(name));
}

/** A device as a process's maps show it. */
function inHex(device: string): string {
  return device.replace(/\d+/g, (number) => Number(number).toString(16).padStart(2, '0'));
}

/**
 * Whether some process has a program or library from what is mounted here. The path alone does not tell, since every
 * sandbox and container has a /ro of its own.
 */
export function runsProgramsFrom(point: string): boolean {
  const mount = listMounts().findLast((each) => each.point === point);
  if (!mount) return false;
  const device = ` ${inHex(mount.device)} `;
  const isFromMount = (line: string): boolean => line.includes(device) && line.includes(` ${point}/`);
  const mapsOf = (pid: string): string => attempt(() => readFileSync(`/proc/${pid}/maps`, 'utf8'));
  return processIds().some((pid) => mapsOf(pid).split('\n').some(isFromMount));
}

/** What follows `viewMark` in the path of each mount that some process has. */
export function viewsInUse(viewMark: string): Set<string> {
  const views = new Set<string>();
  const namespaces = new Set<string>();
  for (const pid of processIds()) {
    // Another user's namespace has no name for us, but its mounts can be read.
    const namespace = attempt(() => readlinkSync(`/proc/${pid}/ns/mnt`)) || pid;
    if (namespaces.has(namespace)) continue;
    const mounts = attempt(() => readFileSync(`/proc/${pid}/mountinfo`, 'latin1'));
    // A process that has ended meanwhile says nothing about the others in its namespace.
    if (mounts) namespaces.add(namespace);
    for (const rest of mounts.split(viewMark).slice(1)) views.add(rest.split(/\/@| /, 1)[0] as string);
  }
  return views;
}

/** Names that follow one of the mount points in some process's paths, or `viewMark` in a sandbox's mounts. */
export function namesInUse(mountPoints: string[], viewMark: string): Set<string> {
  const names = new Set<string>();
  for (const pid of mountPoints.length > 0 ? processIds() : []) {
    const paths = pathsOf(pid);
    for (const point of mountPoints)
      for (const rest of paths.split(`${point}/`).slice(1)) names.add(/^[\w+.~-]*/.exec(rest)?.[0] ?? '');
  }
  for (const view of viewsInUse(viewMark)) for (const word of view.split('/')) names.add(word);
  return names;
}
