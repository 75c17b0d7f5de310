/** dpkg's own helpers, and ucf. */

import type { Member } from '../../hermetic/closure';
import { toSystemPath, tripletOf } from '../../store/layout';
import { allows } from '../deb/control';
import { isBasePackage } from './base-system';
import type { Alternative } from './effects';
import { copy } from './file-commands';
import { type Machine, parseArguments, prints, type Simulated } from './machine';
import { UNKNOWN } from './shell/types';

const RELATIONS: Record<string, string> = { lt: '<<', le: '<=', eq: '=', ge: '>=', gt: '>>' };

/** No version at all is the earliest, or with `-nl`, the latest. */
function compareVersions([a = '', word = '', b = '']: string[]): number {
  const [relation = '', latest] = word.split('-');
  const missing = latest ? '99999:0' : '~~~';
  if (relation === 'ne') return Number(allows({ operator: '=', version: b || missing }, a || missing));
  return Number(!allows({ operator: RELATIONS[relation] ?? relation, version: b || missing }, a || missing));
}

function pathsOf(member: Member): string[] {
  return [...member.entries.keys()].sort().flatMap((path) => toSystemPath(path) ?? []);
}

const dpkg: Simulated = (call, { arch, packages, files }) => {
  if (call.args.some((arg) => arg.includes(UNKNOWN))) return undefined;
  if (call.args[0] === '--compare-versions') return compareVersions(call.args.slice(1));
  const { has, operands } = parseArguments(call.args, 'f', 'showformat');
  if (has('print-architecture')) return prints(call, arch);
  if (has('print-foreign-architectures')) return 0;
  if (has('S', 'search'))
    return operands.every((path) => /^\/[^*?[]*$/.test(path) && !files.kind(path, false)) ? 1 : undefined;
  if (!has('L', 'listfiles', 'l', 'list', 's', 'status', 'W', 'show')) return undefined;
  const names = operands.map((name) => name.replace(/:.*/, ''));
  if (names.some((name) => /[*?[]/.test(name) || (isBasePackage(name) && !packages.has(name)))) return undefined;
  const named = names.flatMap((name) => packages.get(name) ?? []);
  if (named.length < names.length) return 1;
  // This is the first installation, so the database knows of no earlier configuration file.
  if (call.args.some((arg) => arg.includes('Conffiles'))) return 0;
  if (has('s', 'status')) return prints(call, 'Status: install ok installed');
  return has('L', 'listfiles') ? prints(call, ...named.flatMap(pathsOf)) : undefined;
};

/** Every use but `--install`. Choices are made in system.toml, so only what changes none is known. */
function manageAlternative(args: string[], { files }: Machine): number | undefined {
  const { has, operands } = parseArguments(args);
  const [name = '', path] = operands;
  const link = `/etc/alternatives/${name}`;
  const isPresent = files.kind(link, false) !== undefined;
  if (has('remove')) return path && isPresent && files.linkTarget(link) === path ? undefined : 0;
  if (has('auto')) return isPresent ? 0 : 2;
  return isPresent || !has('list', 'query', 'display', 'remove-all') ? undefined : 2;
}

const updateAlternatives: Simulated = ({ args }, machine) => {
  const { effects, files } = machine;
  const at = args.indexOf('--install');
  if (args.some((arg) => arg.includes(UNKNOWN))) return undefined;
  if (at < 0) return manageAlternative(args, machine);
  const linkAt = (index: number): Alternative['links'][number] => ({
    link: args[index + 1] ?? '',
    name: args[index + 2] ?? '',
    path: args[index + 3] ?? '',
  });
  const master = linkAt(at);
  const links = [master, ...args.flatMap((arg, index) => (arg === '--slave' ? linkAt(index) : []))].filter(({ path }) =>
    files.kind(path, true),
  );
  const priority = Number(args[at + 4]);
  if (
    !links.includes(master) ||
    !Number.isSafeInteger(priority) ||
    links.some(({ link, name }) => !link.startsWith('/') || !/^[^/\s]+$/.test(name))
  )
    return undefined;
  if (priority >= (effects.alternatives.get(master.name)?.priority ?? priority)) {
    effects.alternatives.set(master.name, { name: master.name, priority, links });
    for (const { link, name, path } of links)
      for (const each of [link, `/etc/alternatives/${name}`]) files.link(each, path);
  }
  return 0;
};

const divert: Simulated = (call, { effects }) => {
  const {
    has,
    get,
    operands: [path = ''],
  } = parseArguments(call.args, 'package', 'divert', 'admindir', 'root');
  if (has('truename')) return prints(call, effects.diversions.get(path) ?? path);
  if (has('list', 'listpackage')) return 0;
  if (has('remove')) effects.diversions.delete(path);
  else effects.diversions.set(path, get('divert') ?? `${path}.distrib`);
  return 0;
};

const statOverride: Simulated = (call, { files, overrides }) => {
  const { has, operands } = parseArguments(call.args);
  const path = call.resolve(operands.at(-1) ?? '/');
  const known = overrides.get(path);
  if (has('list')) return known ? prints(call, `${known.user} ${known.group} ${known.mode.toString(8)} ${path}`) : 1;
  if (has('remove')) return overrides.delete(path) || has('force', 'force-all') ? 0 : 2;
  const [user = '', group = '', mode = ''] = operands.map((word) => word.replace(/^#/, ''));
  if (!has('add') || operands.length !== 4 || !/^[0-7]+$/.test(mode)) return undefined;
  const override = { user, group, mode: Number.parseInt(mode, 8) };
  overrides.set(path, override);
  if (has('update')) files.setPermissions(path, () => ({ ...override, capabilities: undefined }));
  return 0;
};

const ucf: Simulated = (call, { files }) => {
  const {
    has,
    operands: [from = '', to = ''],
  } = parseArguments(call.args, 's', 'src-dir', 'sum-file', 'state-dir');
  if (has('p', 'purge')) return 0;
  const source = call.resolve(from);
  const target = call.resolve(to);
  // With nobody to ask, a file that is there already is kept.
  if (files.kind(target, true) && files.read(target) !== files.read(source)) return undefined;
  return copy(files, source, target, true);
};

export const DPKG_COMMANDS: Record<string, Simulated> = {
  ...{
    dpkg,
    'dpkg-query': dpkg,
    'dpkg-divert': divert,
    'dpkg-statoverride': statOverride,
    'update-alternatives': updateAlternatives,
    ucf,
  },
  'dpkg-architecture': (call, { arch }) =>
    /MULTIARCH/.test(call.args.join()) ? prints(call, tripletOf(arch)) : undefined,
};
