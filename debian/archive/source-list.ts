/** Reads apt sources, in both formats of sources.list(5). */
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { listIfPresent } from '../../base/fs/files';
import { parseFields } from '../deb/control';

/** One suite of one archive. */
export interface AptSource {
  /** Ends in a slash. It may hold a login. */
  uri: string;
  /** For a flat repository, a path that ends in a slash. */
  suite: string;
  components: string[];
  /** Of the architecture that was asked for and `all`, those that the source is for. */
  arches: string[];
  /** Paths of keyrings and fingerprints, or an armoured key. */
  signedBy?: string | undefined;
  trusted?: boolean | undefined;
  ignoresExpiry?: boolean | undefined;
  ignoresDate?: boolean | undefined;
  /** Undefined leaves it to the Release file. */
  byHash?: boolean | undefined;
}

type Options = Map<string, string>;

/** The names of the one-line format, where the other's differ. */
const LONG_NAMES = new Map([
  ['arch', 'architectures'],
  ['arch+', 'architectures-add'],
  ['arch-', 'architectures-remove'],
]);

/** Where a machine keeps its sources. `top` is the root of its files. */
export function hostSourceFiles(top = '/'): string[] {
  const list = join(top, 'etc/apt/sources.list');
  const parts = listIfPresent(`${list}.d`).filter((name) => /\.(list|sources)$/.test(name));
  return [list, ...parts.sort().map((name) => join(`${list}.d`, name))];
}

export function isDeb822(text: string): boolean {
  return /^Types:/im.test(text);
}

const wordsOf = (text = ''): string[] => text.split(/[\s,]+/).filter(Boolean);
const isYes = (value = ''): boolean => /^(yes|true|with|on|enable|1)$/i.test(value);
const isNo = (value = ''): boolean => /^(no|false|without|off|disable|0)$/i.test(value);

function toSource(uri: string, suite: string, components: string[], options: Options, arch: string): AptSource {
  if (!/^[a-z][\w+.-]*:./i.test(uri)) throw new RopkgError('invalid', 'it has no address');
  if (!suite) throw new RopkgError('invalid', 'it has no suite');
  if (suite.endsWith('/') && components.length > 0)
    throw new RopkgError('invalid', 'a suite that ends in / takes no components');
  if (!suite.endsWith('/') && components.length === 0) throw new RopkgError('invalid', 'it has no component');
  const listed = [...wordsOf(options.get('architectures') ?? arch), ...wordsOf(options.get('architectures-add'))];
  const removed = wordsOf(options.get('architectures-remove'));
  return {
    uri: uri.replaceAll('$(ARCH)', arch).replace(/\/?$/, '/'),
    suite: suite.replaceAll('$(ARCH)', arch),
    components,
    arches: [arch, 'all'].filter((each) => (each === 'all' || listed.includes(each)) && !removed.includes(each)),
    signedBy: options.get('signed-by') || undefined,
    trusted: isYes(options.get('trusted')),
    ignoresExpiry: isNo(options.get('check-valid-until')),
    ignoresDate: isNo(options.get('check-date')),
    byHash: options.get('by-hash') === 'force' ? true : isNo(options.get('by-hash')) ? false : undefined,
  };
}

function isBinary(type: string): boolean {
  if (type === 'deb' || type === 'deb-src') return type === 'deb';
  throw new RopkgError('invalid', 'its type is neither deb nor deb-src');
}

function parseLine(line: string, arch: string): AptSource[] {
  const [, type = '', bracket = '', rest = ''] = /^([^\s[]*)\s*(?:\[([^\]]*)\])?(.*)$/s.exec(line) ?? [];
  if (!isBinary(type)) return [];
  const split = (text: string): string[] =>
    (text.match(/(?:"[^"]*"|\S)+/g) ?? []).map((word) => word.replaceAll('"', ''));
  const options: Options = new Map();
  for (const word of split(bracket)) {
    const [, key, value] = /^([^=]+)=(.+)$/.exec(word) ?? [];
    if (!key || !value) throw new RopkgError('invalid', `its option ${word} is not NAME=VALUE`);
    options.set(LONG_NAMES.get(key) ?? key, value);
  }
  const [uri = '', suite = '', ...components] = split(rest);
  return [toSource(uri, suite, components, options, arch)];
}

function parseStanza(stanza: string, arch: string): AptSource[] {
  const fields = parseFields(stanza);
  const listOf = (name: string): string[] => (fields.get(name) ?? '').split(/\s+/);
  if (isNo(fields.get('enabled')) || !listOf('types').map(isBinary).includes(true)) return [];
  const components = listOf('components').filter(Boolean);
  return listOf('uris').flatMap((uri) =>
    listOf('suites').map((suite) => toSource(uri, suite, components, fields, arch)),
  );
}

/** `name` is for messages. Sources of source packages are left out. */
export function parseSources(text: string, name: string, arch: string): AptSource[] {
  const hasStanzas = isDeb822(text);
  const entries: { line: number; text: string }[] = [];
  let isOpen = false;
  for (const [index, line] of text.split('\n').entries()) {
    if (/^\s*#/.test(line)) continue;
    const content = hasStanzas ? line.trimEnd() : line.replace(/#.*/, '').trim();
    const last = entries.at(-1);
    if (content && isOpen && last) last.text += `\n${content}`;
    else if (content) entries.push({ line: index + 1, text: content });
    isOpen = hasStanzas && content !== '';
  }
  return entries.flatMap((entry) => {
    try {
      return (hasStanzas ? parseStanza : parseLine)(entry.text, arch);
    } catch (error) {
      throw error instanceof RopkgError
        ? error.reworded(`${name}:${entry.line}: this is not an apt source: ${error.message}`)
        : error;
    }
  });
}

/** The address of the folder that has the source's Release file. */
export function suiteUri({ uri, suite }: AptSource): string {
  if (!suite.endsWith('/')) return `${uri}dists/${suite}/`;
  return suite === '/' ? uri : uri + suite;
}

/** The component of a list such as main/binary-amd64/Packages. It is empty for the list of a flat repository. */
export function componentOf(listPath: string): string {
  return listPath.split('/').slice(0, -2).join('/');
}

/** apt's name for the file in which it keeps what this address gave. It has no login. */
export function listName(uri: string): string {
  return uri
    .replace(/^[^:]+:(\/\/([^/]*@)?)?/, '')
    .replace(/[_%\s]/g, (each) => `%${each.charCodeAt(0).toString(16)}`)
    .replaceAll('/', '_');
}
