/** The one union mechanism. It serves packages with their plugin folders, exchange directories and a sandbox's /usr. */

import { posix } from 'node:path';
import { explain } from '../base/errors';
import { quickHash } from '../base/hash';
import { type DirectoryEntry, type Inode, NONE } from '../squashfs/reader';
import { IMAGE_TIME, JOINED_TIMES } from '../squashfs/writer';
import { displaces } from '../store/exchange';
import type { PackageSummary } from '../store/manifest';
import { Directory, type Entry } from './directory';
import type { Image } from './images';
import {
  type Attributes,
  type Edit,
  EditedFile,
  EmptyFile,
  FileNode,
  LinkNode,
  type Node,
  PrivilegedFile,
  type Rights,
} from './nodes';
import { ANY_NAME, fitsAnyName } from './view-path';
import { forAllReady, NotReady } from './waiting';

/** Puts a file or folder of an image at a path of the union. Earlier layers win. Paths are byte strings. */
export interface ImageLayer {
  image: Image;
  from: string;
  at: string;
  /** Lets Replaces take a path from this layer or for it. */
  owner?: PackageSummary;
  /** If the image is damaged, fail instead of leaving the layer out. */
  required?: boolean;
}

/** An empty file or folder, or a symlink. */
export interface Placeholder {
  image?: undefined;
  kind: 'file' | 'directory' | 'symlink';
  target?: string;
  at: string;
  owner?: undefined;
}

export type Layer = ImageLayer | Placeholder;

export interface LeafPlace {
  image: Image;
  /** In the image. */
  path: string;
  /** The folder of the union that it is in: `/` or, say, `/man/man1`. */
  folder: string;
  /** Its target, if it is a symlink in the image. */
  target(): string | undefined;
  isProgram(): boolean;
}

/** Decides whether a leaf is shown otherwise than its image has it: as a symlink to this, with these rights, or edited. */
export type Linker = (leaf: LeafPlace) => string | Rights | Edit | undefined;

/** A layer's share in one path of the union. */
interface Part {
  layer: Layer;
  /** The names still to go down before the layer's content starts. */
  rest: string[];
  /** Where that content is in the image. */
  path: string;
  entry: DirectoryEntry;
}

interface UnionEntry extends Entry {
  parts: Part[];
}

const isFolder = (part: Part): boolean => part.rest.length > 0 || part.entry.kind === 'directory';

/** One damaged image must not take the other packages of a union with it. */
function forEachLayer<Item>(items: Item[], layerOf: (item: Item) => Layer, visit: (item: Item) => void): void {
  forAllReady(items, (item) => {
    try {
      visit(item);
    } catch (error) {
      const layer = layerOf(item);
      if (error instanceof NotReady || !layer.image || layer.required) throw error;
      layer.image.pool.logFailure(error);
    }
  });
}

function topParts(layers: Layer[]): Part[] {
  const parts: Part[] = [];
  forEachLayer(
    layers,
    (layer) => layer,
    (layer) => {
      const entry = layer.image ? layer.image.find(layer.from) : { name: '', reference: 0, kind: layer.kind };
      if (entry)
        parts.push({
          layer,
          rest: layer.at.split('/').filter(Boolean),
          path: layer.image ? layer.from : (layer.target ?? ''),
          entry,
        });
    },
  );
  return parts.filter(isFolder);
}

function settle(parts: Part[]): UnionEntry {
  const winner = parts.reduce((holder, part) => {
    const challenger = part.layer.owner;
    const owner = holder.layer.owner;
    return challenger && owner && displaces(challenger, owner) ? part : holder;
  });
  if (isFolder(winner)) return { kind: 'directory', key: '/', parts: parts.filter(isFolder) };
  return { kind: winner.entry.kind, key: `${winner.layer.image?.name}/${winner.path}`, parts: [winner] };
}

function sameParts(a: Part[], b: Part[]): boolean {
  const same = (x: Part, y: Part | undefined): boolean =>
    x.layer.image === y?.layer.image && x.path === y?.path && x.layer.at === y.layer.at;
  return a.length === b.length && a.every((part, index) => same(part, b[index]));
}

export class UnionDirectory extends Directory<UnionEntry> {
  readonly #place: string;
  readonly #folder: string;
  readonly #linker: Linker | undefined;
  readonly #findParts: () => Part[];
  /** What the entries were read from. */
  #parts: Part[] | undefined;
  #inode: Inode | undefined;
  /** A placeholder's, for `ANY_NAME`. */
  #anyName: UnionEntry | undefined;
  /** Its attributes are made up, because its image would have to be fetched for them. */
  isRemote = false;

  private constructor(place: string, folder: string, linker: Linker | undefined, findParts: () => Part[]) {
    super(place);
    this.#place = place;
    this.#folder = folder;
    this.#linker = linker;
    this.#findParts = findParts;
  }

  /** `place` is a name for the union that no other has. `layers` is asked again after each change of the store. */
  static of(place: string, layers: () => Layer[], linker?: Linker): UnionDirectory {
    return new UnionDirectory(place, '/', linker, () => topParts(layers()));
  }

  override entry(name: string): UnionEntry | undefined {
    return super.entry(name) ?? (this.#anyName && fitsAnyName(name) ? this.#anyName : undefined);
  }

  /** A folder that is one image's own has that image's attributes. */
  override attributes(): Attributes {
    if (this.isRemote) return super.attributes();
    const own = this.#linker ? undefined : this.#ownInode();
    if (!own) return { ...super.attributes(), mtime: this.#timeOfParts() };
    // A link count of 1 tells `find` that subdirectories cannot be counted from it.
    return { ...own.inode, ...(!own.alone && { links: 1 }), ...this.changedTime() };
  }

  override xattrs(): Map<string, string> {
    const own = this.#linker || this.isRemote ? undefined : this.#ownInode();
    return own && own.inode.xattr !== NONE ? own.image.reader().xattrs(own.inode) : new Map();
  }

  /** Of the images that have a share in it, sorted. */
  imageNames(): string[] {
    return this.#findParts()
      .flatMap(({ layer }) => layer.image?.name ?? [])
      .sort();
  }

  protected override mayHaveChanged(): boolean {
    try {
      return !this.#parts || !sameParts(this.#parts, this.#findParts());
    } catch (error) {
      if (!(error instanceof NotReady) && !explain(error)) throw error;
      return true;
    }
  }

  protected read(): Map<string, UnionEntry> {
    const parts = this.#findParts();
    const offers = new Map<string, Part[]>();
    const offer = (name: string, part: Part): void => void (offers.get(name)?.push(part) ?? offers.set(name, [part]));
    let complete = true;
    forEachLayer(
      parts,
      (part) => part.layer,
      (part) => {
        const { layer, rest, path, entry } = part;
        if (!layer.image && rest.length === 1 && rest[0] === ANY_NAME) {
          this.#anyName = settle([{ ...part, rest: [] }]);
          return;
        }
        if (rest.length > 0) return offer(rest[0] as string, { ...part, rest: rest.slice(1) });
        if (!layer.image) return;
        const wasComplete = complete;
        complete = false;
        const reader = layer.image.reader();
        for (const each of reader.list(reader.inode(entry.reference, 'directory'))) {
          offer(each.name, { layer, rest, path: path ? `${path}/${each.name}` : each.name, entry: each });
        }
        complete = wasComplete;
      },
    );
    // A listing that left a damaged image out is read again after every change, which may be its repair.
    this.#parts = complete ? parts : undefined;
    return new Map([...offers].map(([name, each]) => [name, settle(each)]));
  }

  protected create(name: string, { kind, parts }: UnionEntry): Node {
    const place = `${this.#place}/${name}`;
    if (kind === 'directory') {
      return new UnionDirectory(
        place,
        posix.join(this.#folder, name),
        this.#linker,
        () => this.entry(name)?.parts.filter(isFolder) ?? [],
      );
    }
    const {
      layer: { image },
      path,
      entry,
    } = parts[0] as Part;
    if (!image) return kind === 'symlink' ? new LinkNode(place, path) : new EmptyFile(place);
    const inode = (): Inode => image.reader().inode(entry.reference, kind);
    const target = this.#linker?.({
      image,
      path,
      folder: this.#folder,
      target: () => (kind === 'symlink' ? inode().target : undefined),
      isProgram: () => kind === 'file' && (inode().mode & 0o111) !== 0,
    });
    if (typeof target === 'string') return new LinkNode(place, target);
    if (typeof target === 'function') return new EditedFile(FileNode.of(image, inode()), place, target);
    return target ? new PrivilegedFile(FileNode.of(image, inode()), target) : FileNode.of(image, inode());
  }

  /** Caches such as fontconfig's go by a folder's time, so each combination of packages gets a time of its own. */
  #timeOfParts(): number {
    return IMAGE_TIME + (quickHash(this.imageNames().join()) % JOINED_TIMES);
  }

  #ownInode(): { image: Image; inode: Inode; alone: boolean } | undefined {
    const parts = this.#findParts();
    const own = parts.find((part) => part.rest.length === 0);
    const image = own?.layer.image;
    if (!image) return undefined;
    this.#inode ??= image.reader().inode(own.entry.reference, 'directory');
    return { image, inode: this.#inode, alone: parts.length === 1 };
  }
}
