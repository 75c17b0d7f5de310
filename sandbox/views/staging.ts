/** Collects the steps that build a view's root. While they run, the host is at /old and the new root at /new. */
import { posix } from 'node:path';
import { HOST_FOLDER } from '../../fuse/view-path';
import { entriesOf, type FileKind, isWithin, kindAt, realPathOf, stampOf, targetOf } from '../host-files';
import type { BuildStep } from '../steps';

export const OLD = '/old';
export const NEW = '/new';
/** Where a view that is not pure shows the host's root. The front leaves a view through it. */
export const HOST: string = `/ro/${HOST_FOLDER}`;

/** Paths are byte strings, and those named `path` are as the finished view has them. */
export class Staging {
  readonly steps: BuildStep[] = [];
  /** The overlays that have a folder of the host in them. */
  readonly overlays: string[] = [];
  /** The stamps of the host's folders whose entries were copied. A change in one outdates the view. */
  readonly stamps = new Map<string, string>();
  /** The view's folder in the daemon's tree. */
  readonly view: string;
  #scratchCount = 0;

  /** `unpacked` is the host's folder that stands in for the daemon's tree. */
  constructor(viewPath: string, isolated: boolean, unpacked?: string) {
    this.view = `/tree/${viewPath}`;
    // Any folder would do to cover for a moment, and this one is certain to exist.
    this.steps.push(['unshare', isolated ? 'all' : 'mounts'], ['mount', 'tmpfs', '/proc', 'mode=755']);
    for (const folder of [OLD, NEW, '/tree']) this.steps.push(['folder', `/proc${folder}`]);
    this.steps.push(['pivot', '/proc', `/proc${OLD}`], ['mount', 'tmpfs', NEW, 'mode=755']);
    if (unpacked) this.steps.push(['bind', OLD + unpacked, '/tree'], ['read-only', '/tree']);
    else this.steps.push(['attach', '/tree']);
  }

  /** The view is out of date once this file of the host has changed. */
  restOn(path: string): void {
    this.stamps.set(path, stampOf(path));
  }

  /** With the folders above it. */
  folder(path: string): void {
    for (const { index } of `${path}/`.matchAll(/(?<=.)\//gs)) this.steps.push(['folder', NEW + path.slice(0, index)]);
  }

  tmpfs(path: string, mode = '755'): void {
    this.folder(path);
    this.steps.push(['mount', 'tmpfs', NEW + path, `mode=${mode}`]);
  }

  link(target: string, path: string): void {
    this.steps.push(['link', target, NEW + path]);
  }

  bindFolder(from: string, path: string): void {
    this.folder(path);
    this.steps.push(['bind', from, NEW + path]);
  }

  /** Shows what the packages have at a path outside /usr and /etc. `served` is where this process can read the view. */
  graft(path: string, served: string): void {
    const from = `${this.view}/system${path}`;
    const kind = kindAt(`${served}/system${path}`);
    this.folder(posix.dirname(path));
    if (kind === 'link') this.link(targetOf(`${served}/system${path}`) ?? '.', path);
    else this.steps.push(kind === 'other' ? ['file', NEW + path, ''] : ['folder', NEW + path]);
    if (kind === 'folder' || kind === 'other') this.cover(from, path);
  }

  /** Over a file or folder that is there. */
  cover(from: string, path: string, readOnly = false): void {
    this.steps.push(['bind', from, NEW + path]);
    if (readOnly) this.steps.push(['read-only', NEW + path]);
  }

  /** The overlays that are in it go with it. */
  move(from: string, path: string): void {
    this.steps.push(['folder', NEW + path], ['move', NEW + from, NEW + path]);
    for (const [index, each] of this.overlays.entries())
      if (isWithin(each, from)) this.overlays[index] = path + each.slice(from.length);
  }

  /** A path outside the new root, for something that is then bound into it. */
  scratch(): string {
    return `/scratch-${this.#scratchCount++}`;
  }

  coverWithText(content: string, path: string): void {
    const file = this.scratch();
    this.steps.push(['file', file, content]);
    this.cover(file, path, true);
  }

  listHost(folder: string): Map<string, FileKind> {
    this.restOn(folder);
    return entriesOf(folder) ?? new Map();
  }

  /** Shows one entry of the host in a folder that is being rebuilt. */
  copyFromHost(path: string, kind: FileKind): void {
    if (kind === 'link') return this.link(targetOf(path) ?? '.', path);
    this.steps.push(kind === 'folder' ? ['folder', NEW + path] : ['file', NEW + path, '']);
    this.steps.push(['try-bind', OLD + path, NEW + path]);
  }

  /** The host's entries that `takes` wants. The folders above a path in `room` are rebuilt, so that it can be made. */
  copyHost(takes: (path: string, kind: FileKind) => boolean, room: string[], folder = '/'): void {
    for (const [name, kind] of this.listHost(folder)) {
      const path = posix.join(folder, name);
      if (room.includes(path) || !takes(path, kind)) continue;
      if (!room.some((each) => isWithin(each, path)) || !realPathOf(path)) this.copyFromHost(path, kind);
      else {
        this.folder(path);
        this.copyHost(takes, room, path);
      }
    }
  }

  finish(): this {
    this.steps.push(['read-only', NEW], ['root', NEW]);
    return this;
  }
}
