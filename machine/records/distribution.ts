/** Which distribution a set of packages belongs to. Scanners choose their advisories by that. */
import { numberOfRelease, suiteOfLibc } from '../../debian/archive/usual-suite';
import type { SystemFiles } from '../../fuse/system-files';
import type { Selection } from '../../store/generations';
import { suiteOfRequests } from '../../store/suites';
import { compareVersions } from '../../store/versions';

export interface Distribution {
  /** As in os-release, such as `debian` or `ubuntu`. */
  id: string;
  version: string | undefined;
  codename: string | undefined;
}

type Packages = Pick<Selection, 'requests' | 'packages'>;

function parseOsRelease(text: string): Distribution | undefined {
  const field = (key: string): string | undefined => new RegExp(`^${key}=["']?([\\w.-]+)`, 'm').exec(text)?.[1];
  const id = field('ID');
  return id === undefined ? undefined : { id, version: field('VERSION_ID'), codename: field('VERSION_CODENAME') };
}

/** For a set without base-files. It goes by the lock alone, so that the result is the same on every host. */
function inferDistribution({ requests, packages }: Packages): Distribution | undefined {
  const libcs = packages.flatMap(({ name, version, deb }) => (deb && name === 'libc6' ? version : []));
  // A guest of an earlier release brings its own.
  const newest = libcs.sort(compareVersions).slice(-1);
  if (newest.some((version) => version.includes('ubuntu')))
    return { id: 'ubuntu', version: undefined, codename: undefined };
  const named = suiteOfRequests(requests)?.name;
  const codename = named && numberOfRelease(named) ? named : (suiteOfLibc(newest) ?? named);
  return codename === undefined
    ? undefined
    : { id: 'debian', version: numberOfRelease(codename)?.toString(), codename };
}

/** Undefined if the packages do not tell. */
export async function findDistribution(files: SystemFiles, set: Packages): Promise<Distribution | undefined> {
  return parseOsRelease(String((await files.read('/usr/lib/os-release')) ?? '')) ?? inferDistribution(set);
}

export function formatOsRelease({ id, version, codename }: Distribution): string {
  const name = id === 'debian' ? 'Debian GNU/Linux' : 'Ubuntu';
  const fields = {
    PRETTY_NAME: [name, version ?? codename].filter(Boolean).join(' '),
    NAME: name,
    ID: id,
    VERSION_ID: version,
    VERSION_CODENAME: codename,
  };
  const lines = Object.entries(fields).flatMap(([key, value]) => {
    if (value === undefined) return [];
    return value.includes(' ') ? `${key}="${value}"\n` : `${key}=${value}\n`;
  });
  return lines.join('');
}
