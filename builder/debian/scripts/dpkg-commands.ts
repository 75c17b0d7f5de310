/** dpkg's own helpers, debconf and ucf. */
import { toSystemPath, tripletOf } from '../../../store/layout';
import { allows } from '../control';
import { applyMode, copy } from './file-commands';
import { type Alternative, parseArguments, prints, type Simulated } from './machine';

const RELATIONS: Record<string, string> = { lt: '<<', le: '<=', eq: '=', ge: '>=', gt: '>>' };

/** No version at all is the earliest, or with `-nl`, the latest. */
function compareVersions([a = '', word = '', b = '']: string[]): number {
  const [relation = '', latest] = word.split('-');
  const missing = latest ? '99999:0' : '~~~';
  if (relation === 'ne') return Number(allows({ operator: '=', version: b || missing }, a || missing));
  return Number(!allows({ operator: RELATIONS[relation] ?? relation, version: b || missing }, a || missing));
}

const dpkg: Simulated = (call, { arch, packages }) => {
  if (call.args[0] === '--compare-versions') return compareVersions(call.args.slice(1));
  const { has, operands } = parseArguments(call.args, 'f', 'showformat');
  if (has('print-architecture')) return prints(call, arch);
  if (has('print-foreign-architectures')) return 0;
  const named = operands.map((name) => packages.get(name.replace(/:.*/, '')));
  if (has('S', 'search')) return 1;
  if (!has('L', 'listfiles', 'l', 'list', 's', 'status', 'W', 'show')) return undefined;
  if (named.includes(undefined)) return 1;
  // This is the first installation, so the database knows of no earlier configuration file.
  if (call.args.some((arg) => arg.includes('Conffiles'))) return 0;
  if (has('s', 'status')) return prints(call, 'Status: install ok installed');
  if (!has('L', 'listfiles')) return undefined;
  return prints(
    call,
    ...named.flatMap((member) =>
      [...(member?.entries.keys() ?? [])].sort().flatMap((path) => toSystemPath(path) ?? []),
    ),
  );
};

const updateAlternatives: Simulated = ({ args }, { effects, files }) => {
  const at = args.indexOf('--install');
  if (at < 0)
    return args.some((arg) => /^--(list|query|display)$/.test(arg))
      ? 2
      : args.some((arg) => arg === '--set')
        ? undefined
        : 0;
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

const statOverride: Simulated = (call, { files }) => {
  const {
    has,
    operands: [user = '', group = '', mode = '', path],
  } = parseArguments(call.args);
  if (has('add') && path)
    files.setPermissions(call.resolve(path), (old) => ({ user, group, mode: applyMode(old.mode, mode) }));
  return Number(has('list'));
};

const ucf: Simulated = (call, { files }) => {
  const {
    has,
    operands: [from = '', to = ''],
  } = parseArguments(call.args, 's', 'src-dir', 'sum-file', 'state-dir');
  return has('p', 'purge') ? 0 : copy(files, call.resolve(from), call.resolve(to), true);
};

/** Every question has its default answer, as in an installation with nobody at the keyboard. */
const debconf: Simulated = ({ name, args: [question = '', ...value], variables }, { answers }) => {
  if (name === 'db_set') answers.set(question, value.join(' '));
  variables.set('RET', name === 'db_get' ? (answers.get(question) ?? '') : name === 'db_fget' ? 'false' : '');
  return 0;
};

const DEBCONF =
  'get set fget fset input go stop version capb subst reset register unregister purge title settitle beginblock endblock metaget clear';

export const DPKG_COMMANDS: Record<string, Simulated> = {
  ...Object.fromEntries(DEBCONF.split(' ').map((name) => [`db_${name}`, debconf])),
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
