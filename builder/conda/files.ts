/** The names of conda-forge's files and platforms. */
import { RopkgError } from '../../base/errors';
import type { PackageSummary, UpstreamFile } from '../../store/manifest';
import type { Identity } from '../../store/names';

/** conda's name for each of Debian's architectures, and for the oldest processor of that kind. */
const PLATFORMS: Record<string, { subdir: string; processor: string }> = {
  amd64: { subdir: 'linux-64', processor: 'x86_64' },
  arm64: { subdir: 'linux-aarch64', processor: 'aarch64' },
  ppc64el: { subdir: 'linux-ppc64le', processor: 'ppc64le' },
};

/** A lock's file names become parts of addresses and of micromamba's arguments, so no other character passes. */
const FILE = /^(?:noarch|linux-\w+)\/(\w[\w.+-]*)-([\w.+!]+)-([\w.+]+)\.(?:conda|tar\.bz2)$/;

export interface CondaPackage {
  name: string;
  /** In conda's spelling. */
  version: string;
  build: string;
}

export function platformOf(arch: string): { subdir: string; processor: string } {
  const platform = PLATFORMS[arch];
  if (platform) return platform;
  throw new RopkgError('not-found', `conda-forge has no packages for ${arch}`, {
    hint: `it has them for ${Object.keys(PLATFORMS).join(', ')}.`,
  });
}

/** `file` is `SUBDIR/NAME-VERSION-BUILD.conda`. Undefined for any other name. */
export function tryParseFile(file: string): CondaPackage | undefined {
  const [, name, version, build] = FILE.exec(file) ?? [];
  return name && version && build ? { name, version, build } : undefined;
}

export function parseFile(file: string): CondaPackage {
  const parsed = tryParseFile(file);
  if (parsed) return parsed;
  throw new RopkgError('invalid', `${JSON.stringify(file)} is not the name of a file of conda-forge`);
}

/** conda-forge's packages among a package's upstream files. */
export function bundledIn(upstream: UpstreamFile[] = []): (UpstreamFile & Pick<Identity, 'name' | 'version'>)[] {
  return upstream.flatMap((each) => {
    const parsed = tryParseFile(each.file);
    return parsed ? { ...each, name: parsed.name, version: fromCondaVersion(parsed.version) } : [];
  });
}

/**
 * The dependencies that lie inside a package's own image, described as packages. They have no full names, so their
 * files' names stand in.
 */
export function bundledPackages({
  name,
  arch,
  upstream,
}: Pick<PackageSummary, 'name' | 'arch' | 'upstream'>): PackageSummary[] {
  return bundledIn(upstream)
    .filter((each) => each.name !== name)
    .map(({ file, sha256, ...own }) => ({
      ...own,
      arch,
      revision: 1,
      fullName: file,
      sha256,
      size: 0,
      summary: '',
      upstream: [{ file, sha256 }],
    }));
}

/** The words that ask micromamba for this very build. */
export function exactSpec({ name, version, build }: CondaPackage): string {
  return `${name}==${version}=${build}`;
}

/** conda ends an epoch with `!`, and ropkg with `:`, as Debian does. */
export function fromCondaVersion(version: string): string {
  return version.replace('!', ':');
}

export function toCondaVersion(version: string): string {
  return version.replace(':', '!');
}
