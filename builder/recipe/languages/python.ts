/** Python's requirements (PEP 508), and the packages in a sandbox that meet them. */

import type { Member } from '../../../hermetic/closure';
import type { PackageTree } from '../../../hermetic/tree';
import { compareVersions } from '../../../store/versions';
import type { SourceFolder } from '../source/folder';

const MARKER_TOKEN = /"[^"]*"|'[^']*'|[()]|[<>=!~]=+|[<>]|not\s+in\b|[\w.]+/g;
const DISTRIBUTION =
  /^out\/(?:local\/)?lib\/python3[^/]*\/(?:dist|site)-packages\/([^/-]+)(?:-[^/]*)?\.(?:dist|egg)-info$/;

/** The form in which names are compared. */
function normalName(name: string): string {
  return name.toLowerCase().replace(/[-_.]+/g, '-');
}

function compare(left: string, operator: string, right: string): boolean {
  if (operator.endsWith('in')) return right.includes(left) === (operator === 'in');
  const release = (version: string): string => version.replace(/(\.0)+$/, '');
  const areVersions = /^\d/.test(left) && /^\d/.test(right);
  const startsWith = (prefix: string): boolean => `${left}.`.startsWith(prefix);
  if (right.endsWith('.*')) return startsWith(right.slice(0, -1)) === (operator === '==');
  const order = areVersions
    ? compareVersions(release(left), release(right))
    : Number(left > right) - Number(left < right);
  if (operator === '~=') return order >= 0 && startsWith(right.replace(/[^.]*$/, ''));
  return operator === '!=' ? order !== 0 : operator.includes('<=>'[order + 1] as string);
}

/** Whether a marker holds for CPython of this version on Linux, with no extras. */
export function markerHolds(marker: string, pythonVersion: string): boolean {
  const values: Record<string, string> = {
    python_version: pythonVersion.split('.').slice(0, 2).join('.'),
    python_full_version: pythonVersion,
    implementation_version: pythonVersion,
    implementation_name: 'cpython',
    platform_python_implementation: 'CPython',
    os_name: 'posix',
    sys_platform: 'linux',
    platform_system: 'Linux',
    platform_machine: process.getBuiltinModule('node:os').machine(),
  };
  const tokens: string[] = marker.match(MARKER_TOKEN) ?? [];
  const take = (token: string): boolean => tokens[0] === token && tokens.shift() !== undefined;
  const value = (token = tokens.shift() ?? ''): string =>
    /^["']/.test(token) ? token.slice(1, -1) : Object.hasOwn(values, token) ? (values[token] as string) : '';
  const term = (): boolean => {
    if (!take('(')) return compare(value(), tokens.shift() ?? '', value());
    const inner = any();
    take(')');
    return inner;
  };
  const all = (): boolean => {
    let holds = term();
    while (take('and')) holds = term() && holds;
    return holds;
  };
  const any = (): boolean => {
    let holds = all();
    while (take('or')) holds = all() || holds;
    return holds;
  };
  return tokens.length === 0 || any();
}

/** The names of those requirements that apply. `debianVersion` is that of the python3 package. */
export function requiredNames(requirements: unknown, debianVersion: string): string[] {
  const version = /\d+\.\d+(\.\d+)?/.exec(debianVersion)?.[0] ?? '3';
  return (Array.isArray(requirements) ? requirements : []).flatMap((requirement) => {
    const [, name, marker = ''] = /^\s*([A-Za-z0-9][\w.-]*)[^;]*(?:;(.{0,1000}))?/s.exec(String(requirement)) ?? [];
    return name && markerHolds(marker, version) ? normalName(name) : [];
  });
}

export function buildRequirements(source: SourceFolder): unknown {
  return (source.toml('pyproject.toml')['build-system'] as { requires?: unknown } | undefined)?.requires;
}

export function metadataRequirements(metadata: string): string[] {
  return [...(metadata.split('\n\n')[0] ?? '').matchAll(/^Requires-Dist: *(.+)/gm)].map(
    ([, requirement = '']) => requirement,
  );
}

/** The folders of metadata in a package, by the name of their distribution. */
function distributionsIn({ entries }: Member): Map<string, string> {
  const found = new Map<string, string>();
  for (const path of entries.keys()) {
    const name = path.endsWith('-info') ? DISTRIBUTION.exec(path)?.[1] : undefined;
    if (name) found.set(normalName(name), path);
  }
  return found;
}

/** What the wheels in `built` need in order to run: the full names of those in `offered` that have it, and the rest. */
export function findPythonNeeds(
  built: Member,
  offered: Member[],
  debianVersion: string,
): { found: string[]; missing: string[] } {
  const own = distributionsIn(built);
  const metadata = [...own.values()].map((folder) => `${folder}/METADATA`).filter((path) => built.entries.has(path));
  const wanted = requiredNames(
    metadata.flatMap((path) => metadataRequirements(built.read(path).toString())),
    debianVersion,
  );
  const lacking = new Set(wanted.filter((name) => !own.has(name)));
  const found = offered.filter(
    (member) =>
      lacking.size > 0 && [...distributionsIn(member).keys()].filter((name) => lacking.delete(name)).length > 0,
  );
  return { found: found.map(({ fullName }) => fullName), missing: [...lacking] };
}

/** Debian's Python looks only in dist-packages, and other build systems install modules where upstream's would look. */
export function linkSitePackages(tree: PackageTree, fullName: string): void {
  const isOffPath =
    /^out\/(lib\/python3[\d.]*\/site|local\/lib\/python3[\d.]*\/site|lib\/python3\.\d+\/dist)-packages$/;
  const lines = [...tree.entries.keys()]
    .filter((path) => isOffPath.test(path))
    .map((path) => `/ro/${fullName}/${path}\n`);
  if (lines.length > 0) tree.write(`out/lib/python3/dist-packages/${fullName}.pth`, lines.sort().join(''));
}
