/** The one place that writes a lock file. */
import { lstatSync, readFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { groupBy } from '../../base/collections';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import { cannotKeepOwner, encodeLike, replaceLike } from '../../base/fs/rewrite';
import { compareText, sortedUnique } from '../../base/text/text';
import { isTree } from '../../store/generations';
import { toLockedDeb } from '../../store/manifest';
import { type Config, relativeIfInside } from '../config/config';
import { archOfRequest, identityOfPackage, type Lock, type LockedPackage, plainRequest } from './lock';
import { mapPaths, packagesBySlot } from './lockfile';

/** In the order in which they are written, at any depth. */
const REQUEST_KEYS =
  'query fullName source kind name version url urls key path commands arch sources recommends suite components'.split(
    ' ',
  );
const PACKAGE_KEYS = 'fullName name version sha256 sha512 deb needs uses'.split(' ');

type Spelling = Pick<Config, 'absolutePaths'>;

function requestRows({ requests }: Lock, spell: (path: string) => string): string[] {
  return requests
    .toSorted((a, b) => compareText(a.fullName, b.fullName) || compareText(a.query, b.query))
    .map((request) => {
      const arches = request.source.kind === 'prebuilt' ? Object.keys(request.source.arch ?? {}).sort() : [];
      return JSON.stringify(mapPaths(plainRequest(request), spell), [...REQUEST_KEYS, ...arches]);
    });
}

function withShortNeeds(packages: LockedPackage[]): LockedPackage[] {
  if (!packages.some(({ needs }) => needs)) return packages;
  const unique = [...packagesBySlot(packages).values()].flatMap((some) => (some.length === 1 ? some : []));
  const identities = new Map(unique.map((each) => [each.fullName, identityOfPackage(each)]));
  return packages.map((each) => {
    const { arch } = identityOfPackage(each);
    const shorten = (need: string): string => {
      const identity = identities.get(need);
      return identity?.arch === arch ? identity.name : need;
    };
    return each.needs ? { ...each, needs: each.needs.map(shorten).sort() } : each;
  });
}

/** Each upstream file has a line of its own. */
function packageRow(each: LockedPackage): string {
  const row = JSON.stringify(each, PACKAGE_KEYS);
  const files = each.upstream?.map(({ file, sha256 }) => `\n      ${JSON.stringify({ file, sha256 })}`);
  return files ? `${row.slice(0, -1)},"upstream":[${files.join(',')}\n    ]}` : row;
}

function packageRows({ packages }: Lock): string[] {
  return withShortNeeds(packages)
    .toSorted((a, b) => compareText(a.fullName, b.fullName))
    .map(packageRow);
}

function recipeRows({ requests }: Lock): string[] {
  const built = requests.filter(({ recipe }) => recipe);
  return sortedUnique(
    built.map((each) =>
      JSON.stringify({ name: each.query, arch: archOfRequest(each), sha256: each.recipe, conda: each.conda }),
    ),
  );
}

/** Most recipes have the same compiler, so each file has one row, which names the recipes. */
function toolRows({ requests }: Lock): string[] {
  const uses = requests.flatMap(
    (request) => request.tools?.map((deb) => ({ arch: archOfRequest(request), deb: toLockedDeb(deb), request })) ?? [],
  );
  const rows = [...groupBy(uses, ({ arch, deb }) => JSON.stringify([arch, deb])).values()].map((same) => ({
    arch: same[0]?.arch,
    deb: same[0]?.deb,
    for: sortedUnique(same.map(({ request }) => request.query)),
  }));
  return rows.map((row) => JSON.stringify(row)).sort();
}

function accountLines({ accounts }: Lock): string[] {
  if (!accounts) return [];
  const table = (numbers: Record<string, number>): string => {
    const rows = Object.entries(numbers).map(([name, id]) => `\n      ${JSON.stringify(name)}: ${id}`);
    return `{${rows.sort().join(',')}\n    }`;
  };
  return [`"accounts": {\n    "users": ${table(accounts.users)},\n    "groups": ${table(accounts.groups)}\n  }`];
}

/** The lowest that will do, so that earlier releases read all the locks that they can read rightly. */
function formatOf({ architectures, requests, packages }: Lock): number {
  if (requests.some(({ source, conda }) => isTree(source) || conda)) return 3;
  return architectures || packages.some(({ sha256 }) => sha256 === undefined) ? 2 : 1;
}

/** One line for each item, so that a change reads well in version control. */
function formatLock(lock: Lock, spell: (path: string) => string): string {
  const { architectures } = lock;
  const list = (key: string, rows: string[]): string =>
    `"${key}": [${rows.map((row) => `\n    ${row}`).join(',')}\n  ]`;
  const unlessEmpty = (key: string, rows: string[]): string[] => (rows.length > 0 ? [list(key, rows)] : []);
  const keys = [
    `"format": ${formatOf(lock)}`,
    ...(architectures ? [`"architectures": ${JSON.stringify(architectures)}`] : []),
    list('requests', requestRows(lock, spell)),
    list('packages', packageRows(lock)),
    ...unlessEmpty('recipes', recipeRows(lock)),
    ...unlessEmpty('tools', toolRows(lock)),
    ...accountLines(lock),
  ];
  return `{\n  ${keys.join(',\n  ')}\n}\n`;
}

/** Whether writing `next` would change no more than the file's layout, or what an earlier release left out of a row. */
export function isSameLock(lock: Lock | undefined, next: Lock): boolean {
  const essence = (each: Lock): string => {
    const packages = each.packages.map(({ fullName, sha256 }) => ({ fullName, sha256 }));
    return formatLock({ ...each, packages }, (path) => path);
  };
  return lock === next || (lock !== undefined && essence(lock) === essence(next));
}

/**
 * A path is relative if `spelling`, the file that the lock belongs to, has it so. Without that, only those in the lock's
 * folder are. The file keeps its owner, mode and line endings.
 */
export function writeLock(path: string, lock: Lock, spelling?: Spelling): void {
  const folder = dirname(path);
  const spell = (each: string): string =>
    spelling?.absolutePaths.includes(each) === false ? relative(folder, each) || '.' : relativeIfInside(folder, each);
  const text = formatLock(lock, spell);
  const old = lstatSync(path, { throwIfNoEntry: false });
  if (!old?.isFile()) return readIfPresent(path) === text ? undefined : writeAtomically(path, text);
  const original = readFileSync(path);
  // A lock that is damaged has no encoding to keep.
  const bytes = original.includes(0) ? Buffer.from(text) : encodeLike(original, text);
  if (bytes.equals(original)) return;
  try {
    replaceLike(path, bytes, old);
  } catch (error) {
    if (!cannotKeepOwner(error)) throw error;
    writeAtomically(path, bytes, { mode: old.mode & 0o777, exactMode: true });
  }
}
