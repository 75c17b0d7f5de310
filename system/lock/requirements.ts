/** All that a file asks its lock to have. That is the same for every verb; they differ in the part that they use. */
import { sortedUnique } from '../../base/text/text';
import { pathOf, type Request } from '../../store/generations';
import { HOST_ARCH, hasCondaPrefix, parseQuery, readingsOf, showQuery, tryParseQuery } from '../../store/names';
import { compareVersions } from '../../store/versions';
import { type Config, debianRequirement, listPath, type Requirement, requirementKey } from '../config/config';
import { BASE_PACKAGE } from '../config/machine';
import {
  diskAdditions,
  EVERYDAY,
  FOR_ENCRYPTION,
  FOR_SIGNING,
  FORMER,
  imageAdditions,
  namesIn,
  REQUIRED,
  SPLIT_SYSTEMD,
  standInsFor,
  USEFUL,
} from './additions';
import { archOfRequest, identityOf, identityOfPackage, type Lock } from './lock';

/** One requirement on one architecture. */
export interface Wanted {
  /** The same for a request that meets it, however either is spelled. */
  slot: string;
  requirement: Requirement;
  arch: string;
  /** Listed in the file, or added for `pack`. */
  part: 'own' | 'image' | 'disk';
  /** Only another machine will use it, so it is locked without being made. */
  isElsewhere: boolean;
}

export interface Purpose {
  /** What is to be in the store afterwards: the file's own packages, those of a container or a disk, all, or none. */
  use: 'own' | 'image' | 'disk' | 'all' | 'none';
  /** Of a disk. */
  isEncrypted?: boolean | undefined;
  isSigned?: boolean | undefined;
  /** The architectures that the lock is to serve. By default those that it does, and this machine's. */
  machines?: string[] | undefined;
}

export interface Requirements {
  machines: string[];
  all: Wanted[];
  /** Those that the purpose needs, spelled as its selection is to have them. */
  used: Wanted[];
}

type Asking = Pick<Request, 'query' | 'source'> | Requirement;

const hasPath = ({ source }: Asking): boolean => pathOf(source) !== undefined;

/** The architecture that the words themselves name, as `jq:arm64` and a full name do. */
function namedArch({ query }: Asking): string | undefined {
  const parsed = tryParseQuery(query);
  return parsed && (parsed.arch ?? readingsOf(parsed.name)[0]?.arch);
}

export function withoutArch(query: string): string {
  if (hasCondaPrefix(query)) return showQuery({ ...parseQuery(query), arch: undefined });
  return query.replace(/^([^:=]+):[a-z][a-z0-9]*/, '$1');
}

export function withArch(query: string, arch: string): string {
  const isFullName = readingsOf(query).length > 0;
  return isFullName ? query : withoutArch(query).replace(/^[^/=]+/, `$&:${arch}`);
}

export function slotOf({ query, source }: Asking, arch: string): string {
  return `${requirementKey({ query: withoutArch(query), source })} ${arch}`;
}

export function slotOfRequest(request: Request): string {
  // `import --arch` can put another architecture's file into a root, whose own file then lists just the path.
  return slotOf(request, hasPath(request) && namedArch(request) ? HOST_ARCH : archOfRequest(request));
}

export function machinesOf({ architectures, requests }: Lock): string[] {
  return architectures ?? sortedUnique(requests.filter((request) => !namedArch(request)).map(archOfRequest));
}

function want(requirement: Requirement, machine: string, part: Wanted['part']): Wanted {
  const named = namedArch(requirement);
  const arch = named ?? machine;
  return { slot: slotOf(requirement, arch), requirement, arch, part, isElsewhere: !named && arch !== HOST_ARCH };
}

/** They are taken from Debian, unless the file lists them. */
function additions(config: Config, names: readonly string[]): Requirement[] {
  const listed = new Set(names.length > 0 ? namesIn(config) : []);
  return names
    .filter((name) => !listed.has(name))
    .map((name) => ({
      list: 'debian',
      index: config.requirements.length,
      ...debianRequirement(name, { suite: config.suite }, '.'),
    }));
}

/** The file, as if it listed these packages too. */
export function withDebians(config: Config, names: readonly string[]): Config {
  return { ...config, requirements: [...config.requirements, ...additions(config, names)] };
}

function ownPart({ requirements }: Config, machine: string): Wanted[] {
  return requirements.map((requirement) => want(requirement, machine, 'own'));
}

function imagePart(config: Config, machine: string): Wanted[] {
  return additions(config, imageAdditions(config)).map((requirement) => want(requirement, machine, 'image'));
}

/** With [image] architectures, each name is asked for with each of them, so the image is the same from every machine. */
function containerPackages(config: Config): Wanted[] {
  const plain = [...ownPart(config, HOST_ARCH), ...imagePart(config, HOST_ARCH)];
  const architectures = config.image?.architectures;
  if (!architectures) return plain;
  return plain.flatMap((each) => {
    const { requirement } = each;
    if (hasPath(requirement) || namedArch(requirement)) return each;
    return architectures.map((arch) => ({
      ...want({ ...requirement, query: withArch(requirement.query, arch) }, arch, 'image'),
      isElsewhere: false,
    }));
  });
}

function refuseForeignRecipes({ file, image, requirements }: Config): void {
  const recipe = requirements.find(({ list }) => list === 'recipes');
  if (recipe && image?.architectures?.some((arch) => arch !== HOST_ARCH))
    throw file.error([...listPath(file, 'recipes'), recipe.index], `a recipe can be built only for ${HOST_ARCH} here`);
}

/** A file does not say that it is for a disk. Its lock does, by having all that `pack` adds to one. */
function isDiskLock(config: Config, requested: Set<string>): boolean {
  const signs = [...REQUIRED, ...USEFUL];
  if (!signs.every((name) => requested.has(name))) return false;
  const listed = namesIn(config);
  return !listed.includes(BASE_PACKAGE) && signs.some((name) => !listed.includes(name));
}

export const asksForSystemd = ({ query }: Asking): boolean => /^systemd($|[:=])/.test(query);

/** It goes by the locked systemd, unless that is of another suite than the file names now. */
function splitFromSystemd({ suite }: Config, { requests }: Lock, machine: string): string[] {
  const systemd = requests.find((request) => asksForSystemd(request) && archOfRequest(request) === machine);
  if (systemd?.source.kind !== 'debian' || systemd.source.suite?.name !== suite?.name) return [];
  const { version } = identityOf(systemd.fullName, 'systemd');
  return compareVersions(version, SPLIT_SYSTEMD.version) >= 0 ? SPLIT_SYSTEMD.packages : [];
}

/** A disk that is packed anew gets all that today's disks have. Otherwise it keeps what its lock has. */
function diskPart(
  config: Config,
  lock: Lock,
  machine: string,
  now?: { isEncrypted: boolean; isSigned: boolean; isAnew: boolean },
): Wanted[] {
  const isItsOwn = (request: Request): boolean => request.source.kind !== 'store' && archOfRequest(request) === machine;
  const requested = new Set(lock.requests.filter(isItsOwn).map(({ query }) => /^[^:/=]*/.exec(query)?.[0] ?? ''));
  if (!now && !isDiskLock(config, requested)) return [];
  const present = new Set(
    lock.packages.map(identityOfPackage).flatMap(({ name, arch }) => (arch === machine ? name : [])),
  );
  const optional = [
    ...EVERYDAY.filter((name) => now?.isAnew || present.has(name)),
    ...[...standInsFor(config), ...splitFromSystemd(config, lock, machine)].filter(
      (name) => now?.isAnew || requested.has(name),
    ),
    ...((now ? now.isSigned : FOR_SIGNING.every((name) => requested.has(name))) ? FOR_SIGNING : []),
    ...(requested.has(FORMER) ? [FORMER] : []),
    ...((now ? now.isEncrypted : requested.has(FOR_ENCRYPTION)) ? [FOR_ENCRYPTION] : []),
  ];
  return additions(config, diskAdditions(config, machine, optional)).map((each) => want(each, machine, 'disk'));
}

function firstOfEachSlot(wanted: Wanted[]): Wanted[] {
  const bySlot = new Map<string, Wanted>();
  for (const each of wanted) {
    const first = bySlot.get(each.slot);
    // Another machine's package is made here all the same if the file's image needs it.
    bySlot.set(each.slot, first ? { ...first, isElsewhere: first.isElsewhere && each.isElsewhere } : each);
  }
  return [...bySlot.values()];
}

/** `isLocked` says that the lock may not change. */
export function requirementsOf(config: Config, lock: Lock, purpose: Purpose, isLocked: boolean): Requirements {
  const { use, isEncrypted = false, isSigned = false } = purpose;
  const machines = sortedUnique(purpose.machines ?? [...machinesOf(lock), HOST_ARCH]);
  const here = ownPart(config, HOST_ARCH);
  const own = machines.flatMap((machine) => (machine === HOST_ARCH ? here : ownPart(config, machine)));
  const container = config.image?.architectures || use === 'image' ? containerPackages(config) : [];
  const disk = use === 'disk' ? diskPart(config, lock, HOST_ARCH, { isEncrypted, isSigned, isAnew: !isLocked }) : [];
  const keptDisks = machines.flatMap((machine) => diskPart(config, lock, machine));
  const all = firstOfEachSlot([
    ...own,
    ...machines.flatMap((machine) => imagePart(config, machine)),
    ...container,
    ...disk,
    ...keptDisks,
  ]);
  if (use === 'image') refuseForeignRecipes(config);
  // Another machine's recipes are built there.
  const makeable = all.filter(({ isElsewhere, requirement }) => !(isElsewhere && requirement.list === 'recipes'));
  const used = { own: here, image: container, disk: [...here, ...disk], all: makeable, none: [] }[use];
  return { machines, all, used };
}
