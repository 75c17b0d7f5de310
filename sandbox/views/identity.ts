/** What a view takes from the host although the packages have /etc and /usr: who the user is, where, and whom they trust. */
import { posix } from 'node:path';
import { explain } from '../../base/errors';
import { findTool, runTool } from '../../base/process/tools';
import { contentOf, entriesOf, kindAt, realPathOf, targetOf } from '../host-files';
import { isReplaced } from './replaced';
import { HOST } from './staging';

export const IDENTITY_FILES: string[] = ['passwd', 'group', 'hostname', 'machine-id', 'timezone', 'localtime'].map(
  (name) => `/etc/${name}`,
);
const NETWORK_FILES = ['/etc/hosts', '/etc/resolv.conf'];
const BUNDLE = '/etc/ssl/certs/ca-certificates.crt';
/** Where Debian, Fedora, SUSE and Alpine keep their certificate authorities. */
const BUNDLES = [BUNDLE, '/etc/pki/tls/certs/ca-bundle.crt', '/etc/ssl/ca-bundle.pem', '/etc/ssl/cert.pem'];
const JAVA_BUNDLE = '/etc/ssl/certs/java/cacerts';
const TERMINFO = ['/etc/terminfo', '/usr/lib/terminfo', '/lib/terminfo', '/usr/share/terminfo'];
export const LOCALES = '/usr/lib/locale';

/** Targets by path. */
export type Links = Record<string, string>;

const exists = (path: string): boolean => realPathOf(path) !== undefined;

/**
 * A link follows a file that the host replaces, which a mount would not. A link of the host's that leads into /etc or
 * /usr would lead to the packages, so it is followed now.
 */
function onHost(path: string): string {
  const real = realPathOf(path) ?? path;
  return HOST + (isReplaced(real) || isReplaced(posix.resolve('/etc', targetOf(path) ?? '/')) ? real : path);
}

function linksTo(paths: string[]): Links {
  return Object.fromEntries(paths.filter(exists).map((path) => [path, onHost(path)]));
}

/** The files that the host replaces while programs run. Programs read a zone's name from the link's target. */
export function liveFiles(): Links {
  const zone = posix.resolve('/etc', targetOf('/etc/localtime') ?? '/');
  const isNamed = zone.includes('/zoneinfo/') && exists(zone);
  return { ...linksTo([...IDENTITY_FILES, ...NETWORK_FILES]), ...(isNamed && { '/etc/localtime': HOST + zone }) };
}

/** Where Debian's OpenSSL, GnuTLS and Java look for the host's certificate authorities. */
export function authorities(): Links {
  const bundle = BUNDLES.find(exists);
  return bundle ? { [BUNDLE]: onHost(bundle), '/usr/lib/ssl/cert.pem': BUNDLE, ...linksTo([JAVA_BUNDLE]) } : {};
}

/** Zones, terminal types and compiled locales, for where no package has them. */
export function hostData(environment: ReadonlyMap<string, string>): Links {
  const terminal = /^\w[\w.+-]*$/.exec(environment.get('TERM') ?? '')?.[0] ?? 'dumb';
  const entry = TERMINFO.map((folder) => `${folder}/${terminal[0]}/${terminal}`).find(exists);
  const languages = [...environment].flatMap(([name, value]) =>
    /^(LANG|LC_\w+)$/.test(name) ? value.split('.', 1) : [],
  );
  const locales = [...(entriesOf(LOCALES)?.keys() ?? [])].filter(
    (name) => name === 'locale-archive' || ['C', ...languages].includes(name.split('.', 1)[0] as string),
  );
  const older = kindAt('/lib/terminfo') && { '/usr/lib/terminfo': onHost('/lib/terminfo') };
  return {
    ...older,
    ...linksTo(['/usr/share/zoneinfo', '/usr/share/terminfo', ...locales.map((name) => `${LOCALES}/${name}`)]),
    // The folders above give way to a package's, which may lack the user's own terminal.
    ...(entry && { [`/etc/terminfo/${terminal[0]}/${terminal}`]: onHost(entry) }),
  };
}

async function askNameService(table: string, id: number): Promise<string> {
  if (!findTool('getent')) return '';
  return runTool('getent', [table, String(id)]).catch((error: unknown) => {
    // Its status is 2 for an id that nobody knows.
    if (explain(error)?.code === 'tool-failed') return '';
    throw error;
  });
}

/** /etc/passwd and /etc/group with the user added, where only LDAP or the like knows them. The packages' libc cannot ask it. */
export async function completedTables(): Promise<Record<string, string>> {
  const tables: Record<string, string> = {};
  for (const [table, id] of Object.entries({ passwd: process.geteuid?.() ?? 0, group: process.getegid?.() ?? 0 })) {
    const text = contentOf(`/etc/${table}`);
    if (text === undefined || new RegExp(`^[^:\\n]*:[^:\\n]*:${id}:`, 'm').test(text)) continue;
    const row = Buffer.from(await askNameService(table, id)).toString('latin1');
    if (row) tables[`/etc/${table}`] = `${text.replace(/(?<=[^\n])$/, '\n')}${row}`;
  }
  return tables;
}
