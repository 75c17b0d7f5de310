/**
 * A view is a set of packages as a sandbox sees it. It is asked for by path, one word to a folder:
 * `.view/<root id>/<word>/<word>/@`. So a daemon needs no protocol for it, any user may ask, and the kernel caches it.
 */
import { realpathSync } from 'node:fs';
import { quickHash } from '../base/hash';
import { isInnerPath } from '../store/manifest';
import { FULL_NAME, MAX_FULL_NAME } from '../store/names';
import type { Root } from '../store/root';

export const VIEW_FOLDER = '.view';
export const VIEW_END = '@';
/** The word for a view with packages that the store lacks. Only a daemon that can fetch them knows it. */
export const LAZY_WORD = 'lazy=1';

/** In a view's /ro, not listed: folders to mount the host's root and the two worlds on. */
export const HOST_FOLDER = '.host';
export const WORLDS_FOLDER = '.worlds';
/** There too: links to the commands that were asked for. */
export const COMMANDS_FOLDER = '.commands';
/** Among a profile's shims: the folder of those that scripts name. In a view, it leads back to the commands. */
export const KEPT_SHIMS = '.kept';
/** Among those: the ELF interpreters of programs that the packages' linker has made, and the host's. */
export const LOADERS = { lock: '.loader', host: '.host-loader' } as const;
/** What those execute where they cannot load the program themselves. */
export const STARTER = '.start';
/** A view that an earlier release has unpacked lacks `WORLDS_FOLDER`, and its word had a 1. It may still be mounted. */
const HOST_WORD = 'host=2';

/**
 * As the last name of a folder to mount on, it stands for every full name with a tag, and is not listed. So builds with
 * the same tools share one view, though each has its own source folder and prefix.
 */
export const ANY_NAME = '*';
export const ANY_PREFIX: string = `ro/${ANY_NAME}`;
export const fitsAnyName = (name: string): boolean => FULL_NAME.exec(name)?.[1] !== undefined;

export interface ViewSpec {
  /** The full names asked for. Their closures come with them. */
  packages: string[];
  /** Further packages, which rank as dependencies do. */
  tools?: string[] | undefined;
  /** Those of `packages` that are from another suite. See store/guests.ts. */
  guests?: string[] | undefined;
  alternatives: Record<string, string>;
  /** Images of files that were derived from the set, by key. */
  derived: string[];
  /** Empty files and folders to mount on, by path from the top, such as `etc/passwd`. Paths are byte strings. */
  files: string[];
  folders: string[];
  /** Symlinks that go before the packages' files, and that go behind them: targets by path from the top. */
  links?: Record<string, string> | undefined;
  fallbacks?: Record<string, string> | undefined;
  lazy?: boolean | undefined;
  /** Its /usr is to be merged with the host's, so the packages must not rely on what is there. */
  host?: boolean | undefined;
}

/** Keeps a daemon of another root from answering. */
export function rootId(root: Root): string {
  return `v1-${quickHash(realpathSync(root.path)).toString(36)}`;
}

/** What stands before a view's words wherever the view is mounted. */
export function viewMark(root: Root): string {
  return `/${VIEW_FOLDER}/${rootId(root)}/`;
}

/** From the top of a mount. */
export function viewPath(root: Root, words: string[]): string {
  return [VIEW_FOLDER, rootId(root), ...words, VIEW_END].join('/');
}

export function toWords(spec: ViewSpec): string[] {
  const words = (kind: string, values: string[]): string[] =>
    values.map((value) => `${kind}=${encodeURIComponent(value)}`);
  const links = (kind: string, targets: Record<string, string> = {}): string[] =>
    words(
      kind,
      Object.entries(targets).map((pair) => pair.join('\0')),
    );
  return [
    ...(spec.lazy ? [LAZY_WORD] : []),
    ...(spec.host ? [HOST_WORD] : []),
    ...words('file', spec.files),
    ...words('folder', spec.folders),
    ...links('link', spec.links),
    ...links('fallback', spec.fallbacks),
    ...words(
      'choice',
      Object.entries(spec.alternatives).map((pair) => pair.join('=')),
    ),
    ...words('derived', spec.derived),
    ...words('tool', spec.tools ?? []),
    ...words('guest', spec.guests?.toSorted() ?? []),
    ...spec.packages.toSorted(),
  ];
}

/** A longer name could not be that of a file in the store. */
const isStoreName = (pattern: RegExp, name: string): boolean => name.length <= MAX_FULL_NAME && pattern.test(name);

/** Undefined if a word is not one of a view's. */
export function fromWords(words: string[]): ViewSpec | undefined {
  const spec: ViewSpec = { packages: [], alternatives: {}, derived: [], files: [], folders: [] };
  for (const word of words) {
    const [[kind, value] = ['', '']] = new URLSearchParams(word);
    const choice = /^(.+)=([^=]+)$/.exec(value);
    const [path = '', target] = value.split('\0');
    const link = target && isInnerPath(path) ? { [path]: target } : undefined;
    if (isStoreName(FULL_NAME, word)) spec.packages.push(word);
    else if (word === LAZY_WORD) spec.lazy = true;
    else if (kind === 'host' && /^[12]$/.test(value)) spec.host = true;
    else if (kind === 'link' && link) spec.links = { ...spec.links, ...link };
    else if (kind === 'fallback' && link) spec.fallbacks = { ...spec.fallbacks, ...link };
    else if (kind === 'file' && isInnerPath(value)) spec.files.push(value);
    else if (kind === 'folder' && isInnerPath(value)) spec.folders.push(value);
    else if (kind === 'choice' && choice) spec.alternatives[choice[1] as string] = choice[2] as string;
    else if (kind === 'derived' && isStoreName(/^[a-z0-9-]+$/, value)) spec.derived.push(value);
    else if (kind === 'tool' && isStoreName(FULL_NAME, value)) spec.tools = [...(spec.tools ?? []), value];
    else if (kind === 'guest' && isStoreName(FULL_NAME, value)) spec.guests = [...(spec.guests ?? []), value];
    else return undefined;
  }
  return spec;
}
