import { toBytes } from '../base/text';
import type { PackageSet } from '../store/exchange';
import { toSystemPath } from '../store/layout';
import { Directory, descend, type Entry } from './directory';
import type { ImagePool } from './images';
import { FileNode, type Node } from './nodes';
import { Scope } from './scope';
import { systemDirectory, TopDirectory } from './top';
import type { Layer, Linker } from './union';
import { fromWords, LAZY_WORD, VIEW_END, type ViewSpec } from './view-path';

export interface ViewSource {
  pool: ImagePool;
  setOf(spec: ViewSpec): PackageSet;
}

const FOLDER: Entry = { kind: 'directory', key: '/', costly: true };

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
 * A library may look for plugins beside its real path. So where the view's /usr has the very file that a package's
 * lib/ names, the link leads there.
 */
function linkToSystem(pool: ImagePool, system: () => Node | undefined): Linker {
  return ({ folder, target }): string | undefined => {
    const [, owner, inner] = (folder === '/lib' && /^\/ro\/([^/]+)\/(out\/.*)$/s.exec(target() ?? '')) || [];
    const path = inner && toSystemPath(inner);
    const node = path ? descend(system(), path) : undefined;
    return node instanceof FileNode && node.image === pool.get(owner as string) ? path : undefined;
  };
}

/** `ro` is the view's /ro, and `system` has its /usr, /etc and the rest. Their files are the nodes of the main tree. */
function createView(place: string, spec: ViewSpec, source: ViewSource): Directory {
  const { pool, setOf } = source;
  const scope = new Scope(setOf(spec), pool);
  const layers = (): Layer[] => [
    ...spec.files.map((at): Layer => ({ kind: 'file', at: toBytes(at) })),
    ...spec.folders.map((at): Layer => ({ kind: 'directory', at: toBytes(at) })),
    ...spec.derived.map((key): Layer => ({ image: pool.get(`derived/${key}`), from: '', at: '' })),
    ...scope.systemLayers(),
  ];
  const fullNames = (): string[] => scope.set.packages.map((each) => each.fullName);
  const linker = linkToSystem(pool, () => view.lookup('system'));
  const closureOf = (fullName: string): Scope => closureScope(fullName, source);
  const view: Directory = new FixedDirectory(place, {
    ro: (): Directory => new TopDirectory(`${place}/ro`, { scope: (): Scope => scope, fullNames, closureOf, linker }),
    system: (): Directory => systemDirectory(`${place}/system`, layers),
  });
  return view;
}

/** The words of a view so far. It lists nothing, and has a subfolder for every word that may follow. */
export class ViewPicker extends Directory {
  override readonly cachesMisses: boolean = false;
  readonly #words: string[];
  readonly #source: ViewSource;

  constructor(words: string[], source: ViewSource) {
    super(`picker ${words.join('/')}`);
    this.#words = words;
    this.#source = source;
  }

  override entry(name: string): Entry | undefined {
    if (name === LAZY_WORD && !this.#source.pool.supplier) return undefined;
    return name === VIEW_END || fromWords([name]) ? FOLDER : undefined;
  }

  protected read(): Map<string, Entry> {
    return new Map();
  }

  protected create(name: string): Node {
    if (name !== VIEW_END) return new ViewPicker([...this.#words, name], this.#source);
    return createView(`view ${this.ino}`, fromWords(this.#words) as ViewSpec, this.#source);
  }
}
