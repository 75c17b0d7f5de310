import { posix } from 'node:path';
import { fromBytes } from '../base/text/text';
import { distriName, ownName } from '../store/distri';
import { toSystemPath } from '../store/layout';
import { Directory, type Entry } from './directory';
import type { Node, Rights } from './nodes';
import { EXCHANGES, type Scope } from './scope';
import { type Layer, type Linker, UnionDirectory } from './union';
import { fitsAnyName } from './view-path';

/** In /ro, the current generation as an ordinary system has it; in a package's folder, its closure. Wrappers run from there. */
export const SYSTEM_FOLDER = '.system';

export const FOLDER: Entry = { kind: 'directory', key: '/', costly: true };

/** Relative, so that the links also work where the tree is mounted elsewhere than at /ro. */
const linkToPackage: Linker = ({ image, path, folder }) =>
  `${posix.relative(`/exchange${folder}`, '/')}/${image.name}/${path}`;

/**
 * An image's link into another package names it by its /ro path. In a joined system it must stay in that system,
 * because programs such as Python find their files from their real path.
 */
const linkWithinSystem: Linker = ({ target, folder }) => {
  const text = target() ?? '';
  const inner = /^\/ro\/[^/]+\/(.*)$/s.exec(text)?.[1];
  const path = inner ? toSystemPath(inner) : text.startsWith('/usr/') ? text : undefined;
  return path && (posix.relative(folder, path) || '.');
};

type SystemRights = (fullName: string, path: string) => Rights | undefined;

export function systemDirectory(place: string, layers: () => Layer[], rightsOf?: SystemRights): Directory {
  const privileged: Linker = (leaf) =>
    linkWithinSystem(leaf) ?? (leaf.isProgram() ? rightsOf?.(leaf.image.name, fromBytes(leaf.path)) : undefined);
  return UnionDirectory.of(place, layers, rightsOf ? privileged : linkWithinSystem);
}

export interface TopSource {
  scope(): Scope;
  /** The packages that get a folder. */
  fullNames(): string[];
  closureOf(fullName: string): Scope;
  isRemote?: ((fullName: string) => boolean) | undefined;
  /** Further commands for `bin`, behind those of the scope. */
  commands?: (() => Layer[]) | undefined;
  /** Makes the folder of a full name that is not among them, if there is to be one. */
  other?: ((place: string) => Directory) | undefined;
  /** What goes before the files in a package's own folder. */
  additions?: ((fullName: string) => Layer[]) | undefined;
  /** For the packages' own folders. */
  linker?: Linker;
  /** Makes the hidden system folder, if it is not to be the plain one. */
  system?: ((place: string) => Directory) | undefined;
}

/** /ro: a folder for each package, and the exchange directories. */
export class TopDirectory extends Directory {
  readonly #place: string;
  readonly #source: TopSource;

  constructor(place: string, source: TopSource, hidden: Record<string, () => Directory> = {}) {
    super(place);
    this.#place = place;
    this.#source = source;
    this.hide({
      ...hidden,
      [SYSTEM_FOLDER]: () =>
        source.system?.(`${place}/${SYSTEM_FOLDER}`) ??
        systemDirectory(`${place}/${SYSTEM_FOLDER}`, () => source.scope().systemLayers()),
    });
  }

  override entry(name: string): Entry | undefined {
    return super.entry(name) ?? (this.#source.other && fitsAnyName(name) ? FOLDER : undefined);
  }

  protected read(): Map<string, Entry> {
    const fullNames = this.#source.fullNames();
    return new Map(
      [...Object.keys(EXCHANGES), ...fullNames, ...fullNames.map(distriName)].map((name) => [name, FOLDER]),
    );
  }

  protected create(shown: string): Node {
    const place = `${this.#place}/${shown}`;
    const name = ownName(shown);
    if (this.#source.other && !super.entry(shown)) return this.#source.other(place);
    if (Object.hasOwn(EXCHANGES, name)) {
      const more = (): Layer[] => (name === 'bin' && this.#source.commands?.()) || [];
      return UnionDirectory.of(place, () => [...this.#source.scope().exchangeLayers(name), ...more()], linkToPackage);
    }
    const closure = (): Directory => {
      const scope = this.#source.closureOf(name);
      return systemDirectory(`${place}/${SYSTEM_FOLDER}`, () => scope.systemLayers());
    };
    const layers = (): Layer[] => [
      ...(this.#source.additions?.(name) ?? []),
      ...this.#source.scope().packageLayers(name),
    ];
    const folder = UnionDirectory.of(place, layers, this.#source.linker);
    folder.isRemote = this.#source.isRemote?.(name) ?? false;
    return folder.hide({ [SYSTEM_FOLDER]: closure });
  }
}
