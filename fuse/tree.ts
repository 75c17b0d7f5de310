import { existsSync, statSync } from 'node:fs';
import { RopkgError } from '../base/errors';
import type { Report } from '../base/events';
import { toBytes } from '../base/text/text';
import { derivedImage, findDerived } from '../store/derived';
import { distriName, listDistri, readDistri, unacceptedOf } from '../store/distri';
import { setOf } from '../store/exchange';
import { currentGeneration, currentNumber, NO_GENERATION, tryReadGeneration } from '../store/generations';
import { findGuestClosures } from '../store/guests';
import type { Manifest, PackageSummary } from '../store/manifest';
import { findManifest, listStore, readManifest } from '../store/packages';
import type { Root } from '../store/root';
import type { Change, Directory } from './directory';
import { type ImageFile, ImagePool, type Supplier } from './images';
import type { Rights } from './nodes';
import { Scope } from './scope';
import { systemDirectory, TopDirectory } from './top';
import type { Layer } from './union';
import { rootId, VIEW_FOLDER, type ViewSpec } from './view-path';
import { ViewRegistry } from './view-registry';
import { closureScope, FixedDirectory, ViewPicker, type ViewSource } from './views';
import { whenReady } from './waiting';

/** A package that is not in the store, such as one that is being built. */
export interface Draft {
  manifest: Manifest;
  path: string;
}

/** What /ro/.system has besides the generation, on a system that runs from it. */
export interface SystemExtras {
  /** Packages that stay when the generation drops them. */
  kept: string[];
  derived(): string[];
  /** For a file with set-ID bits or capabilities. */
  rightsOf(fullName: string, path: string): Rights | undefined;
}

export interface TreeOptions {
  system?: SystemExtras | undefined;
  report: Report;
  /** Words that every view starts with: a tree that serves one sandbox needs no path that is long enough for them. */
  viewWords?: string[];
  drafts?: Draft[] | undefined;
  supplier?: Supplier | undefined;
  /** Shows distri's packages. It has no generations, so all of them feed the exchange directories. */
  allowUnsigned?: boolean | undefined;
}

/** /init lays writable folders over /opt and /usr/local, so every generation must have them, with the usual subfolders. */
const OVERLAID = [
  'opt',
  ...['bin', 'etc', 'games', 'include', 'lib', 'libexec', 'sbin', 'share/man', 'src'].map(
    (name) => `usr/local/${name}`,
  ),
];

function storeTimeOf(root: Root): number {
  return statSync(root.images, { throwIfNoEntry: false })?.ctimeMs ?? 0;
}

/** The /ro tree of one root. It knows no protocol; a driver asks it and tells the kernel. */
export class Tree {
  readonly top: Directory;
  readonly pool: ImagePool;
  /** See `ViewSource`. */
  readonly aliases = new Map<string, string[]>();
  readonly views: ViewRegistry = new ViewRegistry();
  /** The generation that it shows, and the time of the store's folder, as of the last refresh. */
  generation: number;
  storeTime: number;
  readonly #root: Root;
  readonly #drafts: Map<string, Draft>;
  readonly #allowsUnsigned: boolean;
  #unsigned = new Map<string, Manifest>();
  #scope: Scope | undefined;
  #selected = new Map<string, PackageSummary>();

  constructor(
    root: Root,
    { report, viewWords = [], drafts = [], system, supplier, allowUnsigned = false }: TreeOptions,
  ) {
    this.#root = root;
    [this.generation, this.storeTime] = [currentNumber(root), storeTimeOf(root)];
    this.#allowsUnsigned = allowUnsigned;
    this.#drafts = new Map(drafts.map((draft) => [draft.manifest.fullName, draft]));
    this.pool = new ImagePool((name) => this.#locate(name), report, supplier);
    const views: ViewSource = {
      pool: this.pool,
      aliases: this.aliases,
      registry: this.views,
      setOf: (spec) => this.#setOf(spec),
    };
    const picker = (): Directory => new ViewPicker(viewWords, views);
    this.top = new TopDirectory(
      '',
      {
        scope: (): Scope => this.#currentScope(),
        fullNames: (): string[] => [...this.#storedNames(), ...(supplier?.fullNames() ?? [])],
        isRemote: supplier && ((fullName): boolean => !existsSync(root.image(fullName))),
        commands: (): Layer[] =>
          [...(supplier?.commands() ?? [])].map(([name, path]) => ({
            kind: 'symlink',
            at: toBytes(name),
            target: toBytes(`../${path}`),
          })),
        closureOf: (fullName): Scope => closureScope(fullName, views),
        system: system && ((place): Directory => this.#bootedSystem(place, system)),
      },
      { [VIEW_FOLDER]: (): Directory => new FixedDirectory(VIEW_FOLDER, { [rootId(root)]: picker }) },
    );
  }

  get isBehind(): boolean {
    return this.generation !== currentNumber(this.#root) || this.storeTime !== storeTimeOf(this.#root);
  }

  /** Catches up with the store and the current generation. */
  async refresh(): Promise<Change[]> {
    [this.generation, this.storeTime] = [currentNumber(this.#root), storeTimeOf(this.#root)];
    this.#scope = undefined;
    this.pool.recheck();
    const changes: Change[] = [];
    await whenReady(() => this.top.refresh(changes));
    return changes;
  }

  #bootedSystem(place: string, { kept, derived, rightsOf }: SystemExtras): Directory {
    const layers = (): Layer[] => [
      ...derived().map((key) => ({ image: this.pool.get(`derived/${key}`), from: '', at: '' })),
      ...this.#currentScope().systemLayers(),
      ...kept.map((fullName) => ({ image: this.pool.get(fullName), from: 'out', at: 'usr' })),
      ...OVERLAID.map((at): Layer => ({ kind: 'directory', at })),
    ];
    return systemDirectory(place, layers, rightsOf);
  }

  #currentScope(): Scope {
    if (this.#scope) return this.#scope;
    let generation = NO_GENERATION;
    try {
      generation = tryReadGeneration(this.#root, this.generation) ?? currentGeneration(this.#root);
    } catch (error) {
      // Packages are still served at their own paths.
      this.pool.logFailure(error);
    }
    this.#selected = new Map(generation.packages.map((each) => [each.fullName, each]));
    this.#unsigned = new Map();
    for (const fullName of this.#allowsUnsigned ? listDistri(this.#root) : []) {
      try {
        this.#unsigned.set(fullName, readDistri(this.#root, fullName));
      } catch (error) {
        this.pool.logFailure(error);
      }
    }
    const packages = [...generation.packages, ...this.#unsigned.values()];
    this.#scope = new Scope(setOf(this.#root, { ...generation, packages }), this.pool);
    return this.#scope;
  }

  #storedNames(): string[] {
    const images = listStore(this.#root, '.squashfs');
    const unsigned = listDistri(this.#root);
    if (this.#allowsUnsigned) return [...new Set([...images, ...unsigned])];
    const hidden = new Set(unacceptedOf(this.#root, unsigned));
    return images.filter((fullName) => !hidden.has(fullName));
  }

  #locate(name: string): ImageFile {
    const draft = this.#drafts.get(name);
    if (draft) return { path: draft.path, expected: undefined };
    if (!name.startsWith('derived/')) {
      const isDistris = this.#allowsUnsigned && !existsSync(this.#root.image(name));
      return {
        path: this.#root.image(isDistris ? distriName(name) : name),
        expected: this.#selected.get(name) ?? findManifest(this.#root, name),
      };
    }
    const key = name.slice('derived/'.length);
    const expected = findDerived(this.#root, key);
    if (!expected) throw new RopkgError('not-found', `the derived files ${key} are gone`);
    return { path: derivedImage(this.#root, key), expected };
  }

  #setOf({ packages: asked, tools = [], guests = [], alternatives }: ViewSpec): ReturnType<ViewSource['setOf']> {
    const known = new Map<string, Manifest>([...this.#drafts].map(([fullName, draft]) => [fullName, draft.manifest]));
    const read = (fullName: string): Manifest => {
      const manifest =
        known.get(fullName) ??
        findManifest(this.#root, fullName) ??
        this.#unsigned.get(fullName) ??
        this.pool.supplier?.manifest(fullName);
      known.set(fullName, manifest ?? readManifest(this.#root, fullName));
      return known.get(fullName) as Manifest;
    };
    const closureOf = (fullName: string): string[] => read(fullName).closure;
    const tops = [...asked, ...tools];
    const packages = [...new Set(tops.flatMap(closureOf))].map(read);
    return {
      packages,
      asked: new Set(asked),
      alternatives,
      guests: findGuestClosures(packages, tops, guests, closureOf),
    };
  }
}
