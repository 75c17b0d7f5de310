import { type AskedCommands, commandsAskedWithAll, sourceOf } from '../store/commands';
import type { PackageSet } from '../store/exchange';
import { toSystemPath } from '../store/layout';
import type { Manifest } from '../store/manifest';
import { Directory, descend, type Entry } from './directory';
import { commandLinks, OWN_SYSTEM, quietWrappers } from './host-commands';
import type { ImagePool } from './images';
import { FileNode, type Node } from './nodes';
import { Scope } from './scope';
import { FOLDER, systemDirectory, TopDirectory, type TopSource } from './top';
import { type Layer, type Linker, UnionDirectory } from './union';
import {
  ANY_PREFIX,
  COMMANDS_FOLDER,
  fromWords,
  HOST_FOLDER,
  LAZY_WORD,
  VIEW_END,
  type ViewSpec,
  WORLDS_FOLDER,
} from './view-path';
import type { ViewRegistry } from './view-registry';

/** Far more than PATH_MAX lets anyone use. */
const MAX_PATH = 16 * 1024;

export interface ViewSource {
  pool: ImagePool;
  setOf(spec: ViewSpec): PackageSet & { packages: Manifest[] };
  registry: ViewRegistry;
  /** One word that stands for those of a view whose path would be too long. */
  aliases: ReadonlyMap<string, string[]>;
}

/** A folder whose entries are fixed and known. */
export class FixedDirectory extends Directory {
  readonly #makers: Record<string, () => Node>;

  constructor(place: string, makers: Record<string, () => Node>) {
    super(place);
    this.#makers = makers;
  }

  protected read(): Map<string, Entry> {
    return new Map(Object.keys(this.#makers).map((name) => [name, FOLDER]));
  }

  protected create(name: string): Node {
    return (this.#makers[name] as () => Node)();
  }
}

export function closureScope(fullName: string, { pool, setOf }: ViewSource): Scope {
  return new Scope(setOf(fromWords([fullName]) as ViewSpec), pool);
}

/**
 * A library may look for plugins beside its real path. So where the view's system has the very file that a package's
 * lib/ names, the link leads there. `top` is where that system is.
 */
function linkToSystem(pool: ImagePool, system: () => Node | undefined, top: string): Linker {
  return ({ folder, target }): string | undefined => {
    const [, owner, inner] = (folder === '/lib' && /^\/ro\/([^/]+)\/(out\/.*)$/s.exec(target() ?? '')) || [];
    const path = inner && toSystemPath(inner);
    const node = path ? descend(system(), path) : undefined;
    return node instanceof FileNode && node.image === pool.get(owner as string) ? top + path : undefined;
  };
}

function linkLayers(targets: Record<string, string> = {}): Layer[] {
  return Object.entries(targets).map(([at, target]) => ({ kind: 'symlink', at, target }));
}

/** `ro` is the view's /ro, and `system` has its /usr, /etc and the rest. Their files are the nodes of the main tree. */
function createView(place: string, spec: ViewSpec, source: ViewSource): Directory {
  const { pool, setOf } = source;
  const set = setOf(spec);
  const scope = new Scope(set, pool);
  const layers = (): Layer[] => [
    ...spec.files.map((at): Layer => ({ kind: 'file', at })),
    ...spec.folders.filter((at) => at !== ANY_PREFIX).map((at): Layer => ({ kind: 'directory', at })),
    ...linkLayers(spec.links).filter(({ at }) => !at.startsWith('ro/')),
    ...spec.derived.map((key): Layer => ({ image: pool.get(`derived/${key}`), from: '', at: '' })),
    ...scope.systemLayers(),
    ...linkLayers(spec.fallbacks),
  ];
  const system = (): Node | undefined => view.lookup('system');
  const toSystem = linkToSystem(pool, system, spec.host ? OWN_SYSTEM : '');
  const top: TopSource = {
    scope: (): Scope => scope,
    fullNames: (): string[] => set.packages.map((each) => each.fullName),
    closureOf: (fullName): Scope => closureScope(fullName, source),
    additions: (fullName): Layer[] =>
      linkLayers(spec.links)
        .filter(({ at }) => at.startsWith(`ro/${fullName}/`))
        .map((layer) => ({ ...layer, at: layer.at.slice(`ro/${fullName}/`.length) })),
    other: spec.folders.includes(ANY_PREFIX)
      ? (at): Directory => new FixedDirectory(at, { out: (): Directory => new FixedDirectory(`${at}/out`, {}) })
      : undefined,
    linker: spec.host ? (leaf): ReturnType<Linker> => quietWrappers(leaf, system) ?? toSystem(leaf) : toSystem,
    system: spec.host ? (at): Directory => systemDirectory(at, layers) : undefined,
  };
  const commands = (): AskedCommands =>
    commandsAskedWithAll(
      set.asked,
      sourceOf(set.packages, (fullName) => pool.locate(fullName).path),
    );
  const hidden = {
    [HOST_FOLDER]: (): Directory => new FixedDirectory(`${place}/host`, {}),
    [WORLDS_FOLDER]: (): Directory => new FixedDirectory(`${place}/worlds`, {}),
    [COMMANDS_FOLDER]: (): Directory => UnionDirectory.of(`${place}/commands`, () => commandLinks(commands(), system)),
  };
  const view: Directory = new FixedDirectory(place, {
    ro: (): Directory => new TopDirectory(`${place}/ro`, top, hidden),
    system: (): Directory => systemDirectory(`${place}/system`, layers),
  });
  return view;
}

/** The words of a view so far. It lists nothing, and has a subfolder for every word that may follow. */
export class ViewPicker extends Directory {
  override readonly cachesMisses: boolean = false;
  readonly #words: string[];
  readonly #source: ViewSource;
  /** The names that were looked up to get here, each with a slash after it. */
  readonly #path: string;

  constructor(words: string[], source: ViewSource, path = '') {
    super(`picker ${words.join('/')}`);
    this.#path = path;
    this.#words = words;
    this.#source = source;
  }

  override entry(name: string): Entry | undefined {
    if (this.#path.length > MAX_PATH) return undefined;
    if (name === LAZY_WORD && !this.#source.pool.supplier) return undefined;
    return name === VIEW_END || this.#source.aliases.has(name) || fromWords([name]) ? FOLDER : undefined;
  }

  protected read(): Map<string, Entry> {
    return new Map();
  }

  protected create(name: string): Node {
    const source = this.#source;
    const path = this.#path + name;
    return source.registry.admit({ kind: name === VIEW_END ? 'view' : 'word', path, parent: this, name }, () =>
      name === VIEW_END
        ? createView(`view ${this.ino}`, fromWords(this.#words) as ViewSpec, source)
        : new ViewPicker([...this.#words, ...(source.aliases.get(name) ?? [name])], source, `${path}/`),
    );
  }
}
