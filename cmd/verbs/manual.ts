import { version } from '../../package.json';
import {
  COMMON_OPTIONS,
  type OptionDefinition,
  TAGLINE,
  TOPICS,
  type VerbDefinition,
  verbsOfTopic,
} from '../definitions';
import { printLines } from '../output';

const DESCRIPTION =
  'A package is one SquashFS image. Installing it runs no script. A FUSE daemon shows every image at a path ' +
  'under /ro that never changes, so all versions can be installed together. Every change makes a generation, to which ' +
  'rollback returns. Data goes to stdout; progress and errors go to stderr.';

const SECTIONS = {
  ENVIRONMENT: {
    ROPKG_ROOT: 'the root, unless --root is given',
    ROPKG_DAEMON: 'set to 0, gives each command a daemon of its own in place of the resident one',
    ROPKG_DAEMON_IDLE: 'seconds without a call after which the daemon leaves (default: 600)',
    ROPKG_FUSE: 'set to 0, runs commands from unpacked copies even where FUSE works',
    ROPKG_DEBUG: 'set to 1, logs requests, locks, child processes and phases, and traces errors',
    ROPKG_TIMEOUT: 'seconds after which a server has stalled (default: 10)',
    'ROPKG_CACHE_URL, ROPKG_CACHE_KEY, ROPKG_CACHE_TOKEN':
      'a cache to ask first; the address `none` turns all caches off',
    ROPKG_CACHE_TIMEOUT: 'seconds of silence after which a cache is given up (default: 1.8)',
    ROPKG_DEBIAN_CACHE: "a folder for apt's indexes and downloads that several roots share",
    'ROPKG_DEBIAN_MIRROR, ROPKG_DEBIAN_SECURITY': "Debian's archives, on a host without apt or for a named suite",
    ROPKG_DEBIAN_SNAPSHOT: 'a snapshot archive, for locked .deb files that have left the sources',
    ROPKG_DEBIAN_KEYRING: 'the keys that sign those archives',
    ROPKG_DEBIAN_CHECK_DATES: 'set to 0, accepts their Release files after they have expired',
    ROPKG_DEBIAN_SUITE: 'the suite on a host without apt, unless a file names one',
    'http_proxy, https_proxy, no_proxy': 'the proxies to use',
    'SSL_CERT_FILE, NODE_EXTRA_CA_CERTS': "certificate authorities in place of the system's, and besides them",
    NO_COLOR: 'turns colour off',
  },
  FILES: {
    'ROOT/roimg': 'the store: images and their manifests',
    'ROOT/etc/ropkg/system.toml': 'the packages, repositories and trusted keys',
    'ROOT/var/lib/ropkg': 'generations and other state',
    'ROOT/ro': 'the default mount point',
  },
  'EXIT STATUS': {
    0: 'success',
    1: 'a failure',
    2: "wrong usage. run and shell pass on their command's status instead",
  },
};

function roff(text: string): string {
  const escapes: Record<string, string> = { '\\': '\\e', '-': '\\-', "'": '\\(aq', '`': '\\(ga', '~': '\\(ti' };
  return `\\&${text.replace(/[\\'`~-]/g, (each) => escapes[each] as string)}`;
}

const item = (term: string, text: string): string[] => ['.TP', `\\fB${roff(term)}\\fR`, roff(text)];
const option = ({ flags, help, choices }: OptionDefinition): string[] =>
  item(flags, choices ? `${help}; one of ${choices.join(', ')}` : help);

function describe({ usage, help, options, examples }: VerbDefinition): string[] {
  const shown = examples.map((example) => roff(`$ ropkg ${example}`));
  return [
    `.SS "${roff(`ropkg ${usage}`)}"`,
    roff(`${help}.`),
    ...options.flatMap(option),
    '.PP',
    '.EX',
    ...shown,
    '.EE',
  ];
}

export function manual(): void {
  printLines([
    `.TH ROPKG 1 "" "ropkg ${version}" "User Commands"`,
    ...['.ad l', '.nh', '.SH NAME', `ropkg \\- ${TAGLINE.toLowerCase()}`],
    ...['.SH SYNOPSIS', `\\fBropkg\\fR ${roff('[--root DIR] VERB [OPTION]... [ARGUMENT]...')}`],
    ...['.SH DESCRIPTION', roff(DESCRIPTION), '.SH OPTIONS', ...COMMON_OPTIONS.flatMap(option)],
    ...Object.keys(TOPICS).flatMap((topic) => [
      `.SH "${topic.toUpperCase()}"`,
      ...verbsOfTopic(topic).flatMap(describe),
    ]),
    ...Object.entries(SECTIONS).flatMap(([title, items]) => [
      `.SH "${title}"`,
      ...Object.entries(items).flatMap((pair) => item(...pair)),
    ]),
  ]);
}
