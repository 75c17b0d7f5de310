/** Does to a tree what `systemd-tmpfiles --create` would do at a first boot. A container has no systemd to do it. */
import { posix } from 'node:path';
import { ignoring } from '../../base/errors';
import { sha256 } from '../../base/hash';
import type { Rights } from '../../fuse/nodes';
import { gidOf, type Ids, uidOf } from '../../machine/ids';
import { directory, type FileContent, type FileTree, type Item, ROOT_OWNED, symlink } from './file-tree';

interface Line {
  type: string;
  path: string;
  rights: Partial<Rights>;
  argument: string;
}

const FIELD = /\s*(?:"((?:\\.|[^"\\])*)"|'([^']*)'|(\S+))/y;
/** The runtime mounts these. */
const NOT_OURS = /^\/(dev|proc|sys)(\/|$)/;

export function bytesContent(bytes: Buffer): FileContent {
  return { size: bytes.length, identity: sha256(bytes), read: () => [bytes] };
}

function unescaped(text: string): string {
  const named: Record<string, string> = { n: '\n', t: '\t', s: ' ' };
  return text.replace(/\\x(\p{AHex}{2})|\\(.)|%%/gu, (_, hex?: string, letter?: string) =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : letter ? (named[letter] ?? letter) : '%',
  );
}

/** Undefined for a comment, and for a line that needs a running machine or an account that is not there. */
function parseLine(text: string, ids: Ids): Line | undefined {
  const fields: string[] = [];
  let end = 0;
  for (FIELD.lastIndex = 0; fields.length < 6; end = FIELD.lastIndex) {
    const match = FIELD.exec(text);
    if (!match) break;
    fields.push(match[1]?.replace(/\\(["\\])/g, '$1') ?? match[2] ?? (match[3] as string));
  }
  const [type = '', path = '', mode = '-', user = '-', group = '-'] = fields;
  const argument = fields.length === 6 ? text.slice(end).trim().replace(/^-$/, '') : '';
  const hasSpecifier = (path + argument).replaceAll('%%', '').includes('%');
  if (!/^[A-Za-z][+!=-]*$/.test(type) || !path.startsWith('/') || NOT_OURS.test(path) || hasSpecifier) return undefined;
  const rights = {
    ...(mode !== '-' && { mode: Number.parseInt(mode.replace(/^[~:]+/, ''), 8) }),
    ...(user !== '-' && { uid: uidOf(ids, user.replace(/^:/, '')) ?? Number.NaN }),
    ...(group !== '-' && { gid: gidOf(ids, group.replace(/^:/, '')) ?? Number.NaN }),
  };
  if (Object.values(rights).some(Number.isNaN)) return undefined;
  return { type: type.charAt(0), path: path.replaceAll('%%', '%'), rights, argument: unescaped(argument) };
}

function matching(tree: FileTree, pattern: string): string[] {
  if (!/(?<!\\)[*?]/.test(pattern)) return [tree.resolve(pattern.replace(/\\(.)/g, '$1'), false)];
  const source = pattern.replace(/\\?./gs, (each) =>
    each === '*' ? '[^/]*' : each === '?' ? '[^/]' : each.slice(-1).replace(/[^\w/]/, '\\$&'),
  );
  const expression = new RegExp(`^${source}$`);
  return [...tree.items.keys()].filter((path) => expression.test(path));
}

/** What is changed is no longer the package's own, nor a hard link to it. */
function changed(item: Item, rights: Partial<Rights>): Item {
  const result = { ...item, ...rights, ...(item.kind === 'symlink' && { mode: item.mode }), from: undefined };
  return item.content ? { ...result, content: { ...item.content } } : result;
}

function adjust(tree: FileTree, real: string, rights: Partial<Rights>): void {
  const item = tree.items.get(real);
  if (item && Object.keys(rights).length > 0) tree.items.set(real, changed(item, rights));
}

function create(tree: FileTree, { type, path, rights, argument }: Line): void {
  const orFactory = argument || posix.join('/usr/share/factory', path);
  if ('dDvqQ'.includes(type)) tree.add(path, directory());
  else if ('fF'.includes(type))
    tree.add(path, {
      kind: 'file',
      mode: 0o644,
      ...ROOT_OWNED,
      content: bytesContent(Buffer.from(argument, 'latin1')),
    });
  else if (type === 'L') tree.add(path, symlink(orFactory));
  else if (type === 'C') {
    const source = tree.resolve(orFactory, false);
    const isFolder = tree.items.get(source)?.kind === 'directory';
    for (const each of isFolder ? tree.below(source).map(([name]) => name) : [source]) {
      const item = tree.items.get(each);
      if (item) tree.add(path + each.slice(source.length), changed(item, {}));
    }
  } else return;
  adjust(tree, tree.resolve(path, type !== 'L'), rights);
}

/** `texts` are the files of tmpfiles.d in the order of their names, as byte strings. */
export function applyTmpfiles(tree: FileTree, texts: string[], ids: Ids): void {
  const lines = texts.flatMap((text) => text.split('\n').flatMap((each) => parseLine(each, ids) ?? []));
  // Of two lines that make one path, the first counts, so it is applied last. Parents go before what they hold.
  const creating = lines.toReversed().sort((a, b) => a.path.length - b.path.length);
  for (const line of creating) ignoring(['conflict', 'invalid'], () => create(tree, line));
  for (const { type, path, rights } of lines) {
    for (const real of 'zZe'.includes(type) ? matching(tree, path) : [])
      for (const each of type === 'Z' ? tree.below(real).map(([name]) => name) : [real]) adjust(tree, each, rights);
  }
}
