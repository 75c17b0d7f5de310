/** What a sandbox takes from the host although the packages have /etc and /usr: who the user is, and where. */
import { existsSync } from 'node:fs';
import { isReplaced } from './mounts';

const IDENTITY = ['passwd', 'group', 'hostname', 'machine-id', 'localtime'];
const NETWORK = ['hosts', 'resolv.conf'];
const CERTIFICATES = '/etc/ssl/certs/ca-certificates.crt';
const LOCALES = '/usr/lib/locale';
const SANDBOX_PATH = '/usr/bin:/usr/sbin:/usr/games';
const KEPT_WHEN_PURE = /^(HOME|USER|LOGNAME|TERM|COLORTERM|NO_COLOR|TZ|LANG|LC_\w+)$/;

export interface Borrowed {
  /** Absolute paths, the same inside and outside. */
  files: string[];
  folders: string[];
}

export function borrowedFromHost(feeds: ReadonlySet<string>, pure: boolean): Borrowed {
  const files = [...IDENTITY, ...(pure ? [] : NETWORK)].map((name) => `/etc/${name}`);
  // Debian's curl and git only recommend the certificates, and a user expects them to reach the web.
  if (!pure && !feeds.has('certificates:tool')) files.push(CERTIFICATES);
  // The user's locale was compiled on the host. Without it, programs warn and fall back to ASCII.
  const speaks = Object.entries(process.env).some(
    ([name, value]) => /^(LANG|LC_\w+)$/.test(name) && !/^(C|POSIX|)$/.test(value ?? ''),
  );
  const folders = speaks && !feeds.has('locales') ? [LOCALES] : [];
  return { files: files.filter((path) => existsSync(path)), folders: folders.filter((path) => existsSync(path)) };
}

/** `shell` is the path of a shell in the sandbox, if it has one. */
export function sandboxEnvironment(pure: boolean, shell: string | undefined, cwd: string): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(
    ([name]) => name !== 'ROPKG_SYSTEM' && (!pure || KEPT_WHEN_PURE.test(name)),
  );
  const environment: NodeJS.ProcessEnv = {
    ...Object.fromEntries(kept),
    PATH: SANDBOX_PATH,
    ROPKG_SANDBOX: pure ? 'pure' : '1',
  };
  if (pure) environment.PWD = cwd;
  // Editors and pagers start $SHELL, and the host's is hidden.
  if (shell && isReplaced(environment.SHELL ?? '/bin/sh')) environment.SHELL = shell;
  return environment;
}
