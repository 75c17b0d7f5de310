/** Writes down what a package's scripts and permissions ask of a system, in systemd's formats and in the manifest. */

import { posix } from 'node:path';
import { compareText, fromBytes, sortedUnique } from '../../base/text/text';
import type { Closure } from '../../hermetic/closure';
import { toImagePath, toSystemPath } from '../../store/layout';
import { isInnerPath, type Manifest, type Rules } from '../../store/manifest';
import { isConfName } from '../../systemd/config-files';
import {
  formatSysusersLine,
  parseSysusers,
  SYSUSERS,
  type SysusersLine,
  sysusersPathOf,
} from '../../systemd/sysusers/lines';
import { formatTmpfilesLine, type NewLine, tmpfilesPathOf } from '../../systemd/tmpfiles/lines';
import { formatPresetLine, presetPathOf } from '../../systemd/units/presets';
import { fitsInField } from '../../systemd/words';
import type { Unpacked } from '../deb/unpack';
import type { Account, Effects } from './effects';

/** The users that the package declares in files of its own. systemd-sysusers warns of a second line for one. */
function declaredUsers({ tree }: Unpacked): string[] {
  const files = [...tree.files()]
    .filter(([path]) => posix.dirname(path) === toImagePath(SYSUSERS) && isConfName(posix.basename(path)))
    .map(([path, entry]) => ({ path, text: tree.read(entry).toString('latin1') }));
  return parseSysusers(files, {}).lines.flatMap((line) => (line.type === 'u' ? line.name : []));
}

function linesForAccount({ name, hasGroup, groupId, user }: Account): SysusersLine[] {
  // A `u` line makes the user's own group too.
  const isImplied = user?.group === name && groupId === user.id;
  const lines: SysusersLine[] = hasGroup && !isImplied ? [{ type: 'g', name, id: groupId && Number(groupId) }] : [];
  if (!user) return lines;
  const { id, group, comment, home, shell } = user;
  const ids = { id: id && Number(id), group: isImplied ? undefined : group };
  return [...lines, { type: 'u', name, ...ids, comment: comment || name, home, shell }];
}

function accountLines({ accounts, memberships }: Effects, declared: string[]): string[] {
  const lines = [
    ...[...accounts.values()].filter(({ name }) => !declared.includes(name)).flatMap(linesForAccount),
    ...memberships.map(({ user, group }): SysusersLine => ({ type: 'm', user, group })),
  ];
  return [...new Set(lines.map(formatSysusersLine))];
}

const SYSTEM_FOLDER = /^root\/var\/(cache|lib|lock|log|run|spool|tmp)$/;

/**
 * State starts as a copy of the package's. Files in /etc, and the folders above them, are put in place by other means,
 * and only get their owner here.
 */
function stateLines({ tree, permissions }: Unpacked, { unhandled }: Effects, fullName: string): NewLine[] {
  const paths = sortedUnique([...tree.entries.keys(), ...permissions.keys()]).filter((path) =>
    /^(etc|root\/(var|run|srv|home))\//.test(path),
  );
  const filled = new Set(paths.filter((path) => tree.entries.has(path)).map((path) => posix.dirname(path)));
  return paths.flatMap((path): NewLine | [] => {
    const entry = tree.entries.get(path);
    const own = permissions.get(path);
    const systemPath = (toSystemPath(path) ?? path).replace(/^\/var\/run\//, '/run/');
    if (!fitsInField(path) && (own || !path.startsWith('etc/') || entry?.kind === 'directory')) {
      unhandled.add({ kind: 'control-character', path: systemPath });
      return [];
    }
    const line = { path: systemPath, mode: own?.mode, user: own?.user, group: own?.group };
    const isEmptyFolder = entry?.kind === 'directory' && !filled.has(path) && path !== 'etc/alternatives';
    if ((path.startsWith('etc/') && !isEmptyFolder) || !entry)
      return own && (entry || !path.startsWith('etc/')) ? { type: 'z', ...line } : [];
    if (entry.kind === 'symlink') return { type: 'L', path: systemPath, argument: entry.target };
    if (entry.kind === 'file') return { type: 'C', ...line, argument: `/ro/${fullName}/${path}` };
    return own || !SYSTEM_FOLDER.test(path) ? { type: 'd', ...line } : [];
  });
}

function localFolderLines({ permissions }: Unpacked, { localFolders, unhandled }: Effects): NewLine[] {
  return sortedUnique(localFolders).flatMap((place): NewLine | [] => {
    const path = toSystemPath(place) ?? place;
    const own = permissions.get(place);
    if (fitsInField(path)) return { type: 'd', path, mode: own?.mode, user: own?.user, group: own?.group };
    unhandled.add({ kind: 'control-character', path });
    return [];
  });
}

export function addDeclarations(unpacked: Unpacked, effects: Effects, name: string, fullName: string): void {
  const folders = [...stateLines(unpacked, effects, fullName), ...localFolderLines(unpacked, effects)];
  const files = {
    [sysusersPathOf(name)]: accountLines(effects, declaredUsers(unpacked)),
    [tmpfilesPathOf(name)]: folders.map(formatTmpfilesLine),
    [presetPathOf(name)]: [...effects.units].map(formatPresetLine),
  };
  for (const [path, lines] of Object.entries(files))
    if (lines.length > 0) unpacked.tree.write(toImagePath(path), `${lines.join('\n')}\n`);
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
