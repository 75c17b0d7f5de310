/** Shows the packages' files in a folder of the host. Paths are byte strings. */
import { posix } from 'node:path';
import { listMounts } from '../../base/fs/mounts';
import { toBytes } from '../../base/text/text';
import { entriesOf, type FileKind, isWithin, kindAt, realPathOf, targetOf } from '../host-files';
import type { Links } from './identity';
import { NEW, OLD, type Staging } from './staging';

export interface MergeOptions {
  /** Where a path is in both, the package's file is the one that shows. */
  packagesFirst?: boolean;
  /** These go before the files of both, at any depth. */
  links?: Links | undefined;
  /** The host's subfolders that no package has stay the host's own, and so writable. */
  keepsSubfolders?: boolean;
}

const escapeLayer = (path: string): string => path.replace(/[\\:,]/g, '\\$&');

/** By the name of the entry of `folder` that each is, or lies in. */
function groupLinks(links: Links, folder: string): Map<string, Links> {
  const groups = new Map<string, Links>();
  for (const [path, target] of Object.entries(links).filter(([each]) => each.startsWith(`${folder}/`))) {
    const [name = ''] = path.slice(folder.length + 1).split('/', 1);
    const group = groups.get(name) ?? {};
    group[path] = target;
    groups.set(name, group);
  }
  return groups;
}

export class Merger {
  readonly #staging: Staging;
  readonly #served: string;
  readonly #withOverlays: boolean;
  readonly #mountPoints: string[] = listMounts().map(({ point }) => toBytes(point));

  /** `served` is where this process can read the view's folder. */
  constructor(staging: Staging, served: string, withOverlays: boolean) {
    this.#staging = staging;
    this.#served = served;
    this.#withOverlays = withOverlays;
  }

  /** `inner` is a path in the view's folder, such as `system/usr`. */
  entries(inner: string): Map<string, FileKind> {
    return entriesOf(`${this.#served}/${inner}`) ?? new Map();
  }

  /** Mounts both on `path`, which must be a folder with no symlink in its path. */
  merge(path: string, inner: string, options: MergeOptions = {}): void {
    // An overlay shows no mount below its layers, and a user namespace may not even make such a one.
    const hasMounts = this.#mountPoints.some((point) => point.startsWith(`${path}/`));
    if (this.#withOverlays && !hasMounts) this.#overlay(path, inner, options);
    else this.#rebuild(path, inner, options);
  }

  /** Merges only the folders that lack something, so that the others stay the host's own. */
  mergeWhereNeeded(path: string, inner: string, options: MergeOptions = {}): void {
    const theirs = this.entries(inner);
    // A folder that this user may not read is left as it is.
    const ours = entriesOf(path);
    if (!ours) return;
    this.#staging.listHost(path);
    if ([...theirs.keys()].some((name) => !ours.has(name))) return this.merge(path, inner, options);
    for (const [name, kind] of theirs) {
      const real = kind === 'folder' ? realPathOf(`${path}/${name}`) : undefined;
      if (real && kindAt(real) === 'folder') this.mergeWhereNeeded(real, `${inner}/${name}`);
    }
  }

  /** For a folder with hidden entries, which no listing would find. Without overlays, the host's part is left out. */
  overlayUnder(path: string, inner: string): void {
    if (this.#withOverlays) this.#overlay(path, inner, { packagesFirst: true });
  }

  #overlay(path: string, inner: string, { packagesFirst, links = {}, keepsSubfolders }: MergeOptions): void {
    const staging = this.#staging;
    const packaged = kindAt(`${this.#served}/${inner}`) === 'folder' ? [`${staging.view}/${inner}`] : [];
    const layers = [OLD + path, ...packaged].map((from) => this.#shortName(from));
    if (packagesFirst) layers.reverse();
    if (Object.keys(links).length > 0) layers.unshift(this.#layerOfLinks(path, links));
    staging.steps.push(['mount', 'overlay', NEW + path, `lowerdir=${layers.map(escapeLayer).join(':')}`]);
    staging.overlays.push(path);
    if (keepsSubfolders) this.#keepSubfolders(path, inner, links);
  }

  #layerOfLinks(path: string, links: Links): string {
    const top = this.#staging.scratch();
    const folders = new Set<string>();
    const makeFolder = (folder: string): void => {
      if (folders.has(folder)) return;
      if (folder !== top) makeFolder(posix.dirname(folder));
      folders.add(folder);
      this.#staging.steps.push(['folder', folder]);
    };
    for (const [each, target] of Object.entries(links)) {
      const place = top + each.slice(path.length);
      makeFolder(posix.dirname(place));
      this.#staging.steps.push(['link', target, place]);
    }
    return top;
  }

  /** /usr/local is where people install, so a package that adds to it takes only the subfolders that it has. */
  #keepSubfolders(path: string, inner: string, links: Links): void {
    const theirs = this.entries(inner);
    const linked = groupLinks(links, path);
    for (const [name, kind] of this.#staging.listHost(path)) {
      const each = `${path}/${name}`;
      if (kind !== 'folder') continue;
      if (!theirs.has(name) && !linked.has(name)) this.#staging.steps.push(['try-bind', OLD + each, NEW + each]);
      else if (isWithin(each, '/usr/local')) this.#keepSubfolders(each, `${inner}/${name}`, linked.get(name) ?? {});
    }
  }

  /** A mount's options may have 4,096 bytes, and each of them only 255 on some kernels. */
  #shortName(folder: string): string {
    if (folder.length < 100) return folder;
    const name = this.#staging.scratch();
    this.#staging.steps.push(['folder', name], ['bind', folder, name]);
    return name;
  }

  /** One mount for each entry. Files are read-only, since a write to one that the host has replaced would be lost. */
  #rebuild(path: string, inner: string, { packagesFirst = false, links = {} }: MergeOptions): void {
    const staging = this.#staging;
    const ours = staging.listHost(path);
    const theirs = this.entries(inner);
    const linked = groupLinks(links, path);
    staging.steps.push(['mount', 'tmpfs', NEW + path, 'mode=755']);
    for (const name of new Set([...ours.keys(), ...theirs.keys(), ...linked.keys()])) {
      const each = `${path}/${name}`;
      const own = ours.get(name);
      const their = theirs.get(name);
      const target = links[each];
      if (target !== undefined) staging.link(target, each);
      else if (linked.has(name) && own !== 'folder') {
        staging.steps.push(['folder', NEW + each]);
        this.#rebuild(each, `${inner}/${name}`, { packagesFirst, links: linked.get(name) });
      } else if (own === 'folder' && (their === 'folder' || linked.has(name)) && entriesOf(each)) {
        staging.steps.push(['folder', NEW + each]);
        this.merge(each, `${inner}/${name}`, { packagesFirst, links: linked.get(name) });
      } else if (own && !(their && packagesFirst)) {
        staging.copyFromHost(each, own);
        if (own === 'other') staging.steps.push(['read-only', NEW + each]);
      } else if (their === 'link') staging.link(targetOf(`${this.#served}/${inner}/${name}`) ?? '.', each);
      else {
        staging.steps.push(their === 'folder' ? ['folder', NEW + each] : ['file', NEW + each, '']);
        staging.cover(`${staging.view}/${inner}/${name}`, each);
      }
    }
    staging.steps.push(['read-only', NEW + path]);
  }
}
