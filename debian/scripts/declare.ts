/** Writes down what a package's scripts and permissions ask of a system, in systemd's formats and in the manifest. */
import { posix } from 'node:path';
import { compareText, fromBytes, sortedUnique } from '../../base/text/text';
import type { Closure } from '../../hermetic/closure';
import { toImagePath, toSystemPath } from '../../store/layout';
import { isInnerPath, type Manifest, type Rules } from '../../store/manifest';
import type { Unpacked } from '../deb/unpack';
import type { Effects } from './effects';

/** No field can hold these. Text is a byte string, so the bytes of other alphabets are not among them. */
const UNWRITABLE = /[^\t -\xff]/g;

/** A field of sysusers.d or tmpfiles.d. */
function field(text: string): string {
  const escaped = text.replaceAll('%', '%%').replace(UNWRITABLE, ' ');
  return /^[\w/.+:@-]+$/.test(escaped) ? escaped : `"${escaped.replace(/["\\]/g, '\\$&')}"`;
}

/** The last field of a tmpfiles.d line, which takes C's escapes and no quotes. */
function argument(text: string): string {
  const escaped = (byte: string): string => `\\x${byte.charCodeAt(0).toString(16).padStart(2, '0')}`;
  return text.replaceAll('%', '%%').replace(/[^!-\xff]|[\\"']/g, escaped);
}

/** The users that the package declares in files of its own. systemd-sysusers warns of a second line for one. */
function declaredUsers({ tree }: Unpacked): string[] {
  const files = [...tree.files()].filter(([path]) => /^out\/lib\/sysusers\.d\/[^/]+\.conf$/.test(path));
  const text = files.map(([, entry]) => tree.read(entry).toString('latin1')).join('\n');
  return Array.from(text.matchAll(/^u!?[ \t]+(\S+)/gm), (match) => match[1] as string);
}

function accountLines({ accounts, memberships }: Effects, declared: string[]): string[] {
  const lines = [...accounts.values()].flatMap(({ name, hasGroup, groupId, user }) => {
    if (declared.includes(name)) return [];
    // A `u` line makes the user's own group too.
    const isImplied = user?.group === name && groupId === user.id;
    const group = hasGroup && !isImplied ? [`g ${name} ${groupId ?? '-'}`] : [];
    if (!user) return group;
    const id = (user.id ?? '-') + (isImplied ? '' : `:${user.group}`);
    return [...group, `u ${name} ${id} ${field(user.comment || name)} ${field(user.home)} ${field(user.shell)}`];
  });
  return [...new Set([...lines, ...memberships.map(({ user, group }) => `m ${user} ${group}`)])];
}

const SYSTEM_FOLDER = /^root\/var\/(cache|lib|lock|log|run|spool|tmp)$/;

/**
 * State starts as a copy of the package's. Files in /etc, and the folders above them, are put in place by other means,
 * and only get their owner here.
 */
function stateLines({ tree, permissions }: Unpacked, { unhandled }: Effects, fullName: string): string[] {
  const paths = sortedUnique([...tree.entries.keys(), ...permissions.keys()]).filter((path) =>
    /^(etc|root\/(var|run|srv|home))\//.test(path),
  );
  const filled = new Set(paths.filter((path) => tree.entries.has(path)).map((path) => posix.dirname(path)));
  return paths.flatMap((path) => {
    const entry = tree.entries.get(path);
    const own = permissions.get(path);
    const systemPath = (toSystemPath(path) as string).replace(/^\/var\/run\//, '/run/');
    if (path.search(UNWRITABLE) >= 0 && (own || !path.startsWith('etc/') || entry?.kind === 'directory')) {
      unhandled.add({ kind: 'control-character', path: systemPath });
      return [];
    }
    // Only a `z` line takes its path for a pattern.
    const place = field(systemPath);
    const pattern = field(systemPath.replace(/[*?[{\\]/g, '\\$&'));
    const rights = own ? `${own.mode.toString(8).padStart(4, '0')} ${field(own.user)} ${field(own.group)}` : '- - -';
    const isEmptyFolder = entry?.kind === 'directory' && !filled.has(path) && path !== 'etc/alternatives';
    if ((path.startsWith('etc/') && !isEmptyFolder) || !entry)
      return own && (entry || !path.startsWith('etc/')) ? `z ${pattern} ${rights}` : [];
    if (entry.kind === 'symlink') return `L ${place} - - - - ${argument(entry.target)}`;
    if (entry.kind === 'file') return `C ${place} ${rights} - ${argument(`/ro/${fullName}/${path}`)}`;
    return own || !SYSTEM_FOLDER.test(path) ? `d ${place} ${rights}` : [];
  });
}

export function addDeclarations(unpacked: Unpacked, effects: Effects, name: string, fullName: string): void {
  const files = {
    [`sysusers.d/ropkg-${name}.conf`]: accountLines(effects, declaredUsers(unpacked)),
    [`tmpfiles.d/ropkg-${name}.conf`]: stateLines(unpacked, effects, fullName),
    [`systemd/system-preset/50-ropkg-${name}.preset`]: [...effects.units].map((unit) => `enable ${unit}`),
  };
  for (const [path, lines] of Object.entries(files))
    if (lines.length > 0) unpacked.tree.write(`out/lib/${path}`, `${lines.join('\n')}\n`);
}

/** `closure` finds where a path is once the links among its folders have been followed. */
export function rulesOf(
  { alternatives, diversions }: Effects,
  replaces: string[],
  closure: Closure,
): Rules | undefined {
  const place = (path: string): string =>
    fromBytes(closure.resolve(path, false)?.path ?? toImagePath(posix.resolve('/', path)));
  const rules = {
    alternatives: [...alternatives.values()]
      .sort((a, b) => compareText(a.name, b.name))
      .map(({ name, priority, links }) => {
        return {
          name: fromBytes(name),
          priority,
          paths: links
            .flatMap((each) => [place(each.link), place(`/etc/alternatives/${each.name}`)])
            .filter(isInnerPath),
        };
      }),
    diversions: [...diversions]
      .map(([path, to]) => ({ path: place(path), to: place(to) }))
      .filter(({ path, to }) => isInnerPath(path) && isInnerPath(to)),
    replaces: sortedUnique(replaces),
  };
  const used = Object.entries(rules).filter(([, list]) => list.length > 0);
  return used.length > 0 ? Object.fromEntries(used) : undefined;
}

export function privilegedFiles({ permissions, tree }: Unpacked): Manifest['privileged'] {
  const files = [...permissions].filter(
    ([path, { mode, capabilities }]) => (mode & 0o6000 || capabilities) && tree.entries.get(path)?.kind === 'file',
  );
  return files.map(([path, each]) => ({ path: fromBytes(path), ...each })).sort((a, b) => compareText(a.path, b.path));
}
