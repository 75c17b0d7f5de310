/** Writes down what a package's scripts and permissions ask of a system, in systemd's formats and in the manifest. */
import { posix } from 'node:path';
import { compareText, fromBytes, sortedUnique } from '../../../base/text';
import { isCovered } from '../../../sandbox/generators';
import { toImagePath, toSystemPath } from '../../../store/layout';
import { isInnerPath, type Manifest, type Rules } from '../../../store/manifest';
import type { Closure } from '../../hermetic/closure';
import type { Unpacked } from '../unpack';
import type { Effects } from './machine';

/** A field of sysusers.d or tmpfiles.d. */
function field(text: string): string {
  const escaped = text.replaceAll('%', '%%').replace(/[\p{Cc}\uffff]/gu, ' ');
  return /^[\w/.+:@-]+$/.test(escaped) ? escaped : `"${escaped.replace(/["\\]/g, '\\$&')}"`;
}

function accountLines({ accounts, memberships }: Effects): string[] {
  const lines = [...accounts.values()].flatMap(({ name, user }) => {
    if (!user) return `g ${name} -`;
    const id = user.group === name ? '-' : `-:${user.group}`;
    return [
      ...(user.group === name ? [] : [`g ${user.group} -`]),
      `u ${name} ${id} ${field(user.comment || name)} ${field(user.home)} ${field(user.shell)}`,
    ];
  });
  return [...new Set([...lines, ...memberships.map(({ user, group }) => `m ${user} ${group}`)])];
}

/** State starts as a copy of the package's. Files in /etc are put in place by other means, and only get their owner here. */
function stateLines({ tree, permissions }: Unpacked, fullName: string): string[] {
  const paths = sortedUnique([...tree.entries.keys(), ...permissions.keys()]).filter((path) =>
    /^(etc|root\/(var|run|srv))\//.test(path),
  );
  return paths.flatMap((path) => {
    const [entry, own] = [tree.entries.get(path), permissions.get(path)];
    const place = field((toSystemPath(path) as string).replace(/^\/var\/run\//, '/run/'));
    const rights = own ? `${own.mode.toString(8).padStart(4, '0')} ${field(own.user)} ${field(own.group)}` : '- - -';
    if (path.startsWith('etc/') || !entry)
      return own && (entry || !path.startsWith('etc/')) ? `z ${place} ${rights}` : [];
    if (entry.kind === 'symlink') return `L ${place} - - - - ${entry.target}`;
    if (entry.kind === 'file') return `C ${place} ${rights} - /ro/${fullName}/${path}`;
    // /var/lib and the like are the system's.
    return path.split('/').length > (path.startsWith('root/var/') ? 3 : 2) || own ? `d ${place} ${rights}` : [];
  });
}

export function addDeclarations(unpacked: Unpacked, effects: Effects, name: string, fullName: string): void {
  const files = {
    [`sysusers.d/ropkg-${name}.conf`]: accountLines(effects),
    [`tmpfiles.d/ropkg-${name}.conf`]: stateLines(unpacked, fullName),
    [`systemd/system-preset/50-ropkg-${name}.preset`]: [...effects.units]
      .filter((unit) => /^[\w@.:\\-]+$/.test(unit))
      .map((unit) => `enable ${unit}`),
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
  const files = [...permissions].filter(([path, { mode }]) => mode & 0o6000 && tree.entries.get(path)?.kind === 'file');
  return files.map(([path, each]) => ({ path: fromBytes(path), ...each })).sort((a, b) => compareText(a.path, b.path));
}

/** `generates` says that the package has a tool in the table of generators, which does its triggers' work. */
export function triggerNotes({ control }: Unpacked, generates: boolean): string[] {
  const lines = [...(control.get('triggers') ?? '').matchAll(/^(interest|activate)\S*[ \t]+(\S+)/gm)];
  const named = (kind: string): string[] =>
    lines
      .filter((line) => line[1] === kind && !isCovered(line[2] as string))
      .map((line) => fromBytes(line[2] as string));
  const [interests, activations] = [generates ? [] : named('interest'), named('activate')];
  return [
    ...(interests.length > 0 ? [`does not act on what other packages add to ${interests.slice(0, 5).join(', ')}`] : []),
    ...activations.map((trigger) => `not done: the trigger ${trigger}`),
  ];
}
