/** Every verb, as data. The parser, the help, the completions and the manual page are all made from it. */

/** What a shell offers for an argument. One that is named after a file or a folder needs no such word. */
export type Offered =
  | 'available'
  | 'addable'
  | 'removable'
  | 'asked'
  | 'stored'
  | 'debian'
  | 'commands'
  | 'services'
  | 'generations'
  | 'repositories'
  | 'recipes'
  | 'files';

export interface OptionDefinition {
  flags: string;
  help: string;
  choices?: string[];
  repeats?: boolean;
  offers?: Offered;
}

export interface VerbDefinition {
  /** The verb, or two words for one of a group, and its arguments in commander's notation. */
  usage: string;
  help: string;
  options: OptionDefinition[];
  examples: string[];
  offers?: Offered | string[];
  /** Options end at the first argument, which starts another program's command line. */
  passesThrough?: boolean;
}

export const TAGLINE = 'A package manager in which installing is only downloading';
/** They go before the verb or after it. */
export const COMMON_OPTIONS: OptionDefinition[] = [
  {
    flags: '--root <dir>',
    help: 'the root to work in (default: $ROPKG_ROOT, else / for root and ~/.local/share/ropkg for others)',
  },
  { flags: '--verbose', help: 'log requests, locks, child processes and phases on stderr, as ROPKG_DEBUG=1 does' },
];
export const GROUPS: Record<string, string> = {
  repo: "Manage this root's repositories, or publish to one",
  cache: "Manage the caches that spare this machine converting Debian's packages",
  daemon: 'Show, restart or end the daemons that serve packages',
};

/** The headings of the help and the manual page, in their order, with the first word of each verb below them. */
export const TOPICS: Record<string, string[]> = {
  'Install and remove': ['add', 'install', 'import', 'remove', 'uninstall', 'update', 'apply'],
  'Work in a project or a shell': ['init', 'lock', 'run', 'shell', 'host', 'env', 'hook', 'allow'],
  'Tasks and services': ['tasks', 'up', 'down', 'services'],
  'Look things up': ['list', 'info', 'files', 'search', 'provides', 'why', 'outdated'],
  'Undo and clean up': ['rollback', 'generations', 'diff', 'confirm', 'gc', 'verify'],
  'Use and publish repositories': ['repo', 'cache', 'mirror', 'export', 'key'],
  'Build from source': ['scaffold', 'build', 'batch', 'patch', 'log', 'worker', 'package'],
  'Make and deploy containers and disks': ['pack', 'vm', 'deploy', 'sbom', 'initrd', 'package-self'],
  'Look after ropkg': ['doctor', 'daemon', 'mount', 'completion', 'manual'],
};

const noDebian: OptionDefinition = { flags: '--no-debian', help: "leave out Debian's archive" };
const allSuites: OptionDefinition = {
  flags: '--all-suites',
  help: "fetch the indexes of Debian's other suites, and show their versions too",
};
const json: OptionDefinition = { flags: '--json', help: 'print JSON' };
const jsonErrors: OptionDefinition = { flags: '--json', help: "print ropkg's own errors as JSON" };
const changes: OptionDefinition[] = [{ flags: '--dry-run', help: 'say what would change, and change nothing' }, json];
const fromDebian: OptionDefinition[] = [
  { flags: '--recommends', help: 'take recommended packages too' },
  {
    flags: '--sources <file>',
    help: "apt sources to use; the host's are added unless these hold a whole distribution",
  },
];
const trust: OptionDefinition[] = [
  { flags: '--key <key>', help: "the repository's public key, or a file that holds it", offers: 'files' },
  { flags: '--allow-unsigned', help: 'accept the repository without checking a signature' },
  { flags: '--token-file <file>', help: 'a file with the bearer token that the repository asks for' },
];
const oneRepository: OptionDefinition[] = [
  { flags: '--repo <url>', help: 'use this repository, a URL or a folder, for this call', offers: 'files' },
  ...trust,
];
const queue: OptionDefinition = {
  flags: '--queue <url>',
  help: 'the Redis server that a coordinator and its workers share',
};
const building: OptionDefinition[] = [
  { flags: '--check', help: 'build twice, at another time and in another folder, and name the files that differ' },
  {
    flags: '--arch <arch>',
    help: 'cross-build for this architecture; the result goes only into the store',
    choices: ['amd64', 'arm64'],
  },
];
const output: OptionDefinition = { flags: '-o, --output <file>', help: 'where to write it' };
const repositoryOrDistri: OptionDefinition[] = [
  ...oneRepository.filter(({ flags }) => flags !== '--allow-unsigned'),
  { flags: '--allow-unsigned', help: "accept distri's packages in the store, and --repo without a signature" },
];
const sandbox: OptionDefinition[] = [
  {
    flags: '-p, --package <name>',
    help: 'put this package and its closure in the sandbox; may be repeated',
    repeats: true,
    offers: 'available',
  },
  { flags: '--host', help: "show the host's files and tools too, with the packages' commands first" },
  { flags: '--pure', help: 'hide the network, the home folder and the environment' },
  { flags: '--no-project', help: 'ignore a ropkg.toml in or above the working folder' },
  { flags: '--locked', help: "take exactly what the project's lock says, or fail" },
  { flags: '--lazy', help: 'start at once, and fetch from the repositories only what is read' },
  ...repositoryOrDistri,
  jsonErrors,
];

const project = (help: string): OptionDefinition => ({ flags: '--project', help });
const globally: OptionDefinition = { flags: '-g, --global', help: "change the root's packages, even inside a project" };

const locked: OptionDefinition = { flags: '--locked', help: 'take exactly what the lock file says, or fail' };

const nextBoot: OptionDefinition = {
  flags: '--next-boot',
  help: 'on a booted system, leave the switch to the next boot',
};

const converting: OptionDefinition[] = [
  { flags: '--components <names>', help: "with --debian: the suite's components, as main,contrib (default: main)" },
  { flags: '--jobs <n>', help: 'with --debian: how many imports run at once (default: one for each core)' },
  { flags: '--queue <url>', help: 'with --debian: let the workers of this Redis convert' },
  {
    flags: '--worker-listen <host:port>',
    help: 'where workers reach this machine (default: a free port on 127.0.0.1)',
  },
];

export const VERBS: VerbDefinition[] = [
  {
    usage: 'add <name-or-file...>',
    offers: 'addable',
    help: 'Add packages to the project, or else to the root: from the repositories, or else from Debian',
    options: [
      globally,
      ...fromDebian,
      { flags: '--name <name>', help: "for a URL or a prebuilt program: its package's name (default: guessed)" },
      { flags: '--version <version>', help: 'its version, which a URL may hold as a variable (default: guessed)' },
      ...changes,
    ],
    examples: [
      'add ripgrep figlet',
      'add python3=3.11',
      'add just/sid gcc',
      'add conda:nodejs=22 conda:uv',
      'add https://tools.example/tool-1.4-linux-amd64.tar.gz',
      'add --global ./vendor_1.0_amd64.deb',
    ],
  },
  {
    usage: 'init',
    help: 'Start a project: write a ropkg.toml in the working folder',
    options: [{ flags: '--suite <name>', help: "take Debian's packages from this suite, such as trixie" }, ...changes],
    examples: ['init', 'init --suite trixie'],
  },
  {
    usage: 'lock [file]',
    help: "Bring a project's lock up to date with its file, and install nothing",
    options: [
      { flags: '--arch <list>', help: 'the architectures that it is to serve, such as amd64,arm64', repeats: true },
      { flags: '--check', help: 'change nothing, and fail if the file and the lock disagree' },
      ...changes,
    ],
    examples: ['lock', 'lock --arch amd64,arm64', 'lock --check machines/web.toml'],
  },
  {
    usage: 'install <name...>',
    offers: 'available',
    help: 'Install packages from the repositories',
    options: [...oneRepository, ...changes],
    examples: ['install jq ack', 'install jq=1.6-2.1', 'install --repo http://127.0.0.1:7080 --key RWS... jq'],
  },
  {
    usage: 'import <name-or-file...>',
    offers: 'debian',
    help: "Convert Debian's packages, with all that they need, and install them",
    options: [
      ...fromDebian,
      { flags: '--arch <arch>', help: "import for another of Debian's architectures" },
      ...changes,
    ],
    examples: ['import jq ack', 'import ./vendor_1.0_amd64.deb', 'import --sources trixie.list python3'],
  },
  {
    usage: 'remove <name...>',
    offers: 'removable',
    help: 'Remove packages from the project, or else from the root; gc frees their space',
    options: [globally, ...changes],
    examples: ['remove jq', 'remove --global jq'],
  },
  {
    usage: 'uninstall <name...>',
    offers: 'removable',
    help: 'The same as remove',
    options: [globally, ...changes],
    examples: ['uninstall jq'],
  },
  {
    usage: 'update [name...]',
    offers: 'asked',
    help: 'Move packages to their newest versions, from the repositories or from Debian',
    options: [
      { flags: '--file <file>', help: "update this file's lock instead of the generation" },
      project("update the lock of the working folder's project"),
      { flags: '--security', help: 'move only the packages that have security updates' },
      nextBoot,
      ...changes,
    ],
    examples: [
      'update',
      'update --dry-run jq',
      'update --project libssl3',
      'update --project --security',
      'update --file web.toml',
    ],
  },
  {
    usage: 'apply [file]',
    help: "Make the generation equal to a system.toml, by default the root's own",
    options: [
      locked,
      { flags: '--confirm-within <time>', help: 'on a booted system, roll back unless `confirm` follows in this time' },
      nextBoot,
      ...changes,
    ],
    examples: ['apply', 'apply --locked machines/build/system.toml', 'apply --confirm-within 60s', 'apply --next-boot'],
  },
  {
    usage: 'confirm',
    help: 'Keep the generation that `apply --confirm-within` has made',
    options: changes,
    examples: ['confirm'],
  },
  {
    usage: 'package-self',
    help: 'Put this ropkg into the store as the package ropkg-base, with which booted systems update',
    options: changes,
    examples: ['package-self'],
  },
  {
    usage: 'rollback [generation]',
    offers: 'generations',
    help: 'Make an earlier generation current, by default the previous one',
    options: changes,
    examples: ['rollback', 'rollback 4'],
  },
  {
    usage: 'generations',
    help: 'List the generations',
    options: [json],
    examples: ['generations'],
  },
  {
    usage: 'diff [from] [to]',
    offers: 'generations',
    help: 'Compare two generations, by default the previous and the current; or two lock files',
    options: [project("compare the project's lock with what its file asks for now"), json],
    examples: ['diff', 'diff 2 5', 'diff old.lock ropkg.lock', 'diff --project'],
  },
  {
    usage: 'gc',
    help: 'Delete packages that no generation, project or running program uses',
    options: [
      { flags: '--keep <n>', help: 'first delete generations, except the current and the N newest' },
      { flags: '--older-than <time>', help: 'first delete generations older than this, such as 30d' },
      { flags: '--caches', help: "delete Debian's indexes and downloads, unpacked copies and containers' layers too" },
      ...changes,
    ],
    examples: ['gc', 'gc --keep 3 --older-than 2w'],
  },
  {
    usage: 'verify',
    help: 'Check every image against its digest',
    options: [{ flags: '--repair', help: 'fetch again what is damaged, and rebuild the index' }, ...changes],
    examples: ['verify', 'verify --repair'],
  },
  {
    usage: 'run <command...>',
    offers: 'commands',
    help: "Run a project's task, or a command with its packages in /usr, alone or together with the host's",
    options: sandbox,
    examples: [
      'run jq --version',
      'run test -k login',
      'run --host make test',
      'run --lazy python3 -c pass',
      'run -p gcc -p libc6-dev -- cc main.c',
      'run --pure -p python3 -- python3 script.py',
    ],
    passesThrough: true,
  },
  {
    usage: 'shell',
    help: 'Open a shell with the installed packages, or those named, in /usr',
    options: sandbox,
    examples: ['shell --host', 'shell -p coreutils -p git'],
  },
  {
    usage: 'host <command...>',
    offers: 'commands',
    help: "Run the host's own command on the machine itself, also from inside a view",
    options: [],
    examples: ['host docker compose up', 'host /usr/bin/python3 --version'],
    passesThrough: true,
  },
  {
    usage: 'env [shell]',
    offers: ['bash', 'zsh', 'fish', 'sh'],
    help: 'Print the settings with which a shell finds the installed commands, manual pages and fonts',
    options: [
      { flags: '--project', help: "print those of the working folder's project instead" },
      {
        flags: '--sysroot',
        help: "print the folder with the project's headers and libraries, for editors, and fill it",
      },
      json,
    ],
    examples: ['env', 'env fish | source', 'env --json', 'env --sysroot'],
  },
  {
    usage: 'hook <shell>',
    offers: ['bash', 'zsh', 'fish'],
    help: "Print the hook that gives a shell a project's commands and variables while it is in its folder",
    options: [],
    examples: ['hook bash', 'hook fish | source'],
  },
  {
    usage: 'allow [dir]',
    help: 'Let a project, as its file is now, act on your shell, and fetch what it needs',
    options: [{ flags: '--revoke', help: 'take that back' }, ...changes],
    examples: ['allow', 'allow --revoke ~/src/site'],
  },
  {
    usage: 'tasks',
    help: "List the project's tasks, which `run` starts",
    options: [json],
    examples: ['tasks'],
  },
  {
    usage: 'up [service...]',
    offers: 'services',
    help: "Start the project's services, and wait until each is ready",
    options: [
      {
        flags: '--timeout <time>',
        help: "how long each may take to get ready, such as 90s (default: the file's, or 30s)",
      },
      { flags: '--setup', help: 'run the setup again, and restart' },
      { flags: '--locked', help: "take exactly what the project's lock says, or fail" },
      ...changes,
    ],
    examples: ['up', 'up db --timeout 2m'],
  },
  {
    usage: 'down [service...]',
    offers: 'services',
    help: "Stop the project's services, with every process that they have started",
    options: [
      { flags: '--all', help: "stop those of all the root's projects" },
      { flags: '--delete-state', help: "also delete the project's data folder" },
      ...changes,
    ],
    examples: ['down', 'down db', 'down --delete-state', 'down --all'],
  },
  {
    usage: 'services [service...]',
    offers: 'services',
    help: "Show the state of the project's services, or their logs",
    options: [
      { flags: '--logs', help: 'print the end of each log' },
      { flags: '--lines <count>', help: 'how many lines of each log (default: 100)' },
      json,
    ],
    examples: ['services', 'services db --logs'],
  },
  {
    usage: 'daemon status',
    help: "Show this user's daemons for the root",
    options: [json],
    examples: ['daemon status'],
  },
  {
    usage: 'daemon restart',
    help: 'Have this ropkg serve the live mounts, as after an upgrade; programs only wait a moment',
    options: changes,
    examples: ['daemon restart'],
  },
  {
    usage: 'daemon stop',
    help: 'End the daemon; programs that are running keep their files',
    options: changes,
    examples: ['daemon stop'],
  },
  {
    usage: 'list',
    help: 'List the packages of the current generation',
    options: [
      { flags: '--asked', help: 'only those that were asked for' },
      { flags: '--all', help: 'every package in the store, by full name' },
      { flags: '--project', help: "the packages in the lock of the working folder's project" },
      json,
    ],
    examples: ['list --asked', 'list --project', 'list --all --json'],
  },
  {
    usage: 'info <name>',
    offers: 'available',
    help: 'Describe a package',
    options: [noDebian, allSuites, json],
    examples: ['info jq', 'info --all-suites nodejs', 'info just/sid'],
  },
  {
    usage: 'files <name>',
    offers: 'stored',
    help: "List a package's files",
    options: [json],
    examples: ['files jq'],
  },
  {
    usage: 'search <text...>',
    help: 'Find packages by name and summary, in the repositories, the store and Debian',
    options: [...oneRepository, noDebian, allSuites, json],
    examples: ['search json', 'search text editor', 'search --all-suites just'],
  },
  {
    usage: 'provides <path-or-command>',
    offers: 'files',
    help: 'Find the packages that have a file or a command, in the repositories, the store and Debian',
    options: [...oneRepository, noDebian, json],
    examples: ['provides jq', 'provides /usr/include/zlib.h', 'provides libz.so.1'],
  },
  {
    usage: 'why <name>',
    offers: 'stored',
    help: 'Show what needs a package',
    options: [project("in the working folder's project"), json],
    examples: ['why libonig5'],
  },
  {
    usage: 'mount [dir]',
    help: 'Serve the store at DIR (default: ro in the root) until stopped',
    options: [
      {
        flags: '--driver <name>',
        help: 'how to speak to the kernel (default: kernel)',
        choices: ['kernel', 'fuse-native'],
      },
      { flags: '--lazy', help: 'show every package of the repositories too, and fetch only what is read' },
      ...repositoryOrDistri,
      json,
    ],
    examples: ['mount', 'mount --lazy', 'mount --root ~/.local/share/ropkg /ro'],
  },
  {
    usage: 'mirror <dir> [packages...]',
    help: 'Write the store as a signed repository, or keep a verified copy of another',
    options: [
      { flags: '--from <url>', help: 'copy this repository instead of publishing the store' },
      { flags: '--file <file>', help: "publish only this project's packages" },
      { flags: '--debian <suite>', help: "convert and add the packages named, or all, of this suite of Debian's" },
      { flags: '--list <file>', help: 'with --debian: the packages in this file, one to a line' },
      { flags: '--recommends', help: 'with --debian: convert each with the packages that it recommends' },
      ...converting,
      ...trust,
      { flags: '--expires <time>', help: 'how long clients accept the index (default: 30d)' },
      { flags: '--compact', help: 'add a smaller form of each image, for slow links; later calls keep it up' },
      { flags: '--plain', help: 'stop offering compact forms' },
      { flags: '--prune', help: 'delete at once the files that the index no longer names' },
      ...changes,
    ],
    examples: [
      'mirror /srv/www/ropkg',
      'mirror /srv/www/trixie --debian trixie jq ripgrep',
      'mirror /srv/www/copy --from https://pkg.example --key RWS...',
    ],
  },
  {
    usage: 'export',
    help: 'Serve the store as a signed repository, with a web page and an API, until stopped',
    options: [
      { flags: '--listen <host:port>', help: 'where to listen; port 0 takes a free one (default: 127.0.0.1:7080)' },
      { flags: '--tls-cert <file>', help: 'serve https, with this certificate chain in PEM' },
      { flags: '--tls-key <file>', help: "the certificate's private key" },
      { flags: '--token-file <file>', help: 'ask clients for one of the bearer tokens in this file' },
      { flags: '--compact', help: 'make a smaller form of each image in the background, for slow links' },
      { flags: '--quiet', help: 'log only warnings' },
      { flags: '--debian <suite>', help: "offer all of this suite of Debian's, and convert what is asked for" },
      ...converting,
      { flags: '--max-size <size>', help: 'with --debian: past this, such as 50G, evict what was least recently used' },
      { flags: '--max-queue <n>', help: 'with --debian: how many imports may wait or be under way (default: 1000)' },
      { flags: '--refresh <time>', help: "with --debian: how often to look for the suite's updates (default: 15m)" },
    ],
    examples: [
      'export',
      'export --debian trixie --max-size 50G',
      'export --listen 0.0.0.0:443 --tls-cert chain.pem --tls-key key.pem --token-file tokens',
    ],
  },
  {
    usage: 'key',
    help: "Print this root's public key, making it on first use",
    options: [
      { flags: '--rotate', help: 'replace the key; clients follow at the next index' },
      { flags: '--secret', help: 'print the secret key, as ROPKG_SIGNING_KEY takes it' },
      ...changes,
    ],
    examples: ['key', 'key --rotate', 'key --secret'],
  },
  {
    usage: 'repo add <name> <url...>',
    help: 'Add a repository; further URLs are its mirrors',
    options: [
      ...trust,
      { flags: '--priority <n>', help: 'a higher one goes first for the names that it has (default: 0)' },
      ...changes,
    ],
    examples: ['repo add team https://pkg.example https://backup.example --key RWS...'],
  },
  {
    usage: 'repo list',
    help: 'List the repositories',
    options: [json],
    examples: ['repo list'],
  },
  {
    usage: 'repo remove <name>',
    offers: 'repositories',
    help: 'Remove a repository; its packages stay',
    options: changes,
    examples: ['repo remove team'],
  },
  {
    usage: 'repo publish <target> [name...]',
    offers: 'stored',
    help: 'Add packages to a repository in a folder or an S3 bucket, and sign it with ROPKG_SIGNING_KEY',
    options: [
      {
        flags: '--from <repo>',
        help: 'take them from this repository, by its name or address, instead of the store',
        offers: 'repositories',
      },
      ...trust,
      { flags: '--expires <time>', help: 'how long clients accept the index (default: as before, or 30d)' },
      { flags: '--compact', help: 'add a smaller form of each image, for slow links; later calls keep it up' },
      { flags: '--renew', help: 'sign the index again, even with no package to add' },
      ...changes,
    ],
    examples: [
      'repo publish s3://packages/staging mytool',
      'repo publish s3://packages/prod --from s3://packages/staging mytool=1.2',
      'repo publish /srv/www/ropkg --renew',
    ],
  },
  {
    usage: 'repo withdraw <target> <name...>',
    help: 'Take packages out of a repository in a folder or an S3 bucket',
    options: changes,
    examples: ['repo withdraw s3://packages/prod mytool=1.1'],
  },
  {
    usage: 'repo prune <target>',
    offers: 'files',
    help: 'Take old versions out of a repository, and delete the files that it no longer names',
    options: [
      { flags: '--keep <n>', help: 'keep this many versions of each package, and what they need (default: all)' },
      { flags: '--keep-locked <file>', help: 'keep the packages of this lock too; may be repeated', repeats: true },
      { flags: '--now', help: 'delete files at once, and do not wait a day for clients that may be reading them' },
      ...changes,
    ],
    examples: ['repo prune s3://packages/prod --keep 5 --keep-locked app/ropkg.lock'],
  },
  {
    usage: 'cache add <url>',
    help: "Add a cache, which has Debian's packages already converted",
    options: [
      { flags: '--key <key>', help: "the cache's public key, or a file that holds it", offers: 'files' },
      { flags: '--token-file <file>', help: 'a file with the bearer token that the cache asks for' },
      ...changes,
    ],
    examples: ['cache add https://cache.example --key RWS...'],
  },
  {
    usage: 'cache list',
    help: 'List the caches, and where each is set',
    options: [json],
    examples: ['cache list'],
  },
  {
    usage: 'cache remove <url>',
    help: 'Remove a cache; its packages stay',
    options: changes,
    examples: ['cache remove https://cache.example'],
  },
  {
    usage: 'build <dir...>',
    help: 'Build recipes, with those beside them that they need, and install the results',
    options: [{ flags: '--shell', help: 'after a failure, open a shell in the sandbox' }, ...building, ...changes],
    examples: [
      'build pkgs/hello',
      'build --shell pkgs/grep',
      'build --check pkgs/lz4',
      'build --arch arm64 pkgs/hello',
    ],
  },
  {
    usage: 'batch [dir]',
    help: 'Build every recipe in a folder (default: pkgs) whose inputs have changed',
    options: [
      { flags: '--jobs <n>', help: 'builds at once (default: the number of cores; with --queue, all)' },
      {
        flags: '--rebuild <name>',
        help: 'build this recipe even if nothing has changed; may be repeated',
        repeats: true,
        offers: 'recipes',
      },
      ...building,
      queue,
      { flags: '--listen <host:port>', help: 'where workers reach this machine (default: a free port on 127.0.0.1)' },
      ...changes,
    ],
    examples: [
      'batch --dry-run',
      'batch --rebuild hello',
      'batch pkgs --queue redis://queue.example --listen 0.0.0.0:7081',
    ],
  },
  {
    usage: 'worker',
    help: 'Take builds and imports from a queue until stopped',
    options: [queue],
    examples: ['worker --queue redis://queue.example'],
  },
  {
    usage: 'scaffold <url-or-file>',
    help: 'Write a recipe by looking at an archive, a program, a folder or a git repository',
    options: [
      { flags: '--into <dir>', help: "where the recipe's folder goes (default: pkgs if it exists, else here)" },
      { flags: '--name <name>', help: "the package's name" },
      { flags: '--build', help: 'build it too, and add to its deps what each failure shows to be missing' },
      {
        flags: '--debian-libraries',
        help: "take crates and Go modules from Debian, and not by the project's lock file",
      },
      ...changes,
    ],
    examples: ['scaffold https://ftp.gnu.org/gnu/hello/hello-2.10.tar.gz'],
  },
  {
    usage: 'package <url-or-file>',
    help: 'Make a package of a folder, a program or an archive that is built already',
    options: [
      { flags: '--name <name>', help: "the package's name (default: guessed from the file's)" },
      { flags: '--version <version>', help: 'its version (default: guessed too, or else 0)' },
      { flags: '--summary <text>', help: 'one line about it' },
      {
        flags: '--command <name>',
        help: 'a program to offer, by its name or its path in the tree (default: those in bin/ or at the top)',
        repeats: true,
      },
      {
        flags: '--prefix <path>',
        help: "the folder that it was built for; its files get the package's own in its place",
      },
      { flags: '--sha256 <digest>', help: 'the digest that a download must have' },
      ...changes,
    ],
    examples: [
      'package ./dist --name mytool --version 1.2',
      'package https://tools.example/tool-1.4-linux-amd64.tar.gz',
    ],
  },
  {
    usage: 'patch <dir>',
    help: "Open a shell on a recipe's source, and turn the edits into a patch",
    options: [{ flags: '--name <file>', help: "the patch's file name" }, ...changes],
    examples: ['patch pkgs/hello --name greeting.patch'],
  },
  {
    usage: 'log [name]',
    offers: 'stored',
    help: "Show a package's last build log, or list the logs",
    options: [{ flags: '--back <n>', help: 'show the log of N builds earlier' }, json],
    examples: ['log', 'log hello'],
  },
  {
    usage: 'outdated [dir-or-name...]',
    help: "Compare recipes with upstream's and Debian's versions, or a project's lock with its sources",
    options: [
      project("show what could move in the project's lock, and which updates are for security"),
      { flags: '--upgrade', help: 'rewrite each recipe to its newest release, and build it' },
      ...changes,
    ],
    examples: ['outdated pkgs', 'outdated --upgrade pkgs/hello', 'outdated --project'],
  },
  {
    usage: 'initrd',
    help: 'Write an initrd for a kernel in the store, or in a folder',
    options: [
      { flags: '--kernel <version>', help: "the kernel's release, as `uname -r` prints it" },
      output,
      { flags: '--modules <dir>', help: 'take the modules from this folder, and all else from this machine' },
      { flags: '--firmware <dir>', help: 'with --modules: where the firmware is (default: beside the modules)' },
      { flags: '--host-only', help: 'take only the drivers that this machine uses' },
      { flags: '--module <name>', help: 'add a module; may be repeated', repeats: true },
      { flags: '--luks', help: 'add cryptsetup' },
      { flags: '--lvm', help: 'add lvm' },
      { flags: '--shell', help: 'add a shell, for when the root is not found' },
      { flags: '--keymap <name>', help: 'add a keymap; the first is the default', repeats: true },
      { flags: '--font <name>', help: 'add a console font; the first is the default', repeats: true },
      { flags: '--timezone <zone>', help: 'add a time zone, such as Europe/Zurich' },
      { flags: '--compress <how>', help: 'the compression (default: zstd)', choices: ['zstd', 'gzip', 'none'] },
      ...changes,
    ],
    examples: [
      'initrd --kernel 6.1.0-40-amd64 -o initrd.img',
      'initrd --kernel 6.12.1 --modules /lib/modules --host-only --luks -o initrd.img',
    ],
  },
  {
    usage: 'pack <file>',
    help: 'Make a bootable disk, a folder or a container image from a system.toml',
    options: [
      output,
      { flags: '--format <format>', help: 'what to make (default: disk)', choices: ['disk', 'qcow2', 'dir', 'oci'] },
      {
        flags: '--push <reference>',
        help: 'send the container image to a registry, as HOST/NAME:TAG; may be repeated',
        repeats: true,
      },
      { flags: '--size <size>', help: "the disk's size, such as 8G (default: its contents and some room)" },
      { flags: '--passphrase-file <file>', help: 'encrypt the disk with LUKS2, under the first line of this file' },
      { flags: '--sign-key <file>', help: 'sign the loader and every kernel for Secure Boot, with this private key' },
      { flags: '--sign-cert <file>', help: "that key's certificate" },
      locked,
      ...changes,
    ],
    examples: [
      'pack pkgs/systems/minimal.toml -o disk.img',
      'pack tools.toml --format oci -o tools.tar',
      'pack app.toml --push registry.example/team/app:1.2',
    ],
  },
  {
    usage: 'vm <file> [command...]',
    help: 'Boot a system.toml in QEMU, with a console or to run one command; nothing is kept',
    options: [
      {
        flags: '--port <host:guest>',
        help: 'forward a port of 127.0.0.1 to the guest; may be repeated',
        repeats: true,
      },
      { flags: '--network', help: 'let the guest reach the network' },
      { flags: '--memory <size>', help: "the guest's memory (default: 1G)" },
      { flags: '--size <size>', help: "the disk's size (default: its contents and some room)" },
      { flags: '--timeout <time>', help: 'fail if the boot and the command take longer than this' },
      locked,
      jsonErrors,
    ],
    examples: ['vm web.toml --port 8080:80', 'vm web.toml -- curl -f localhost'],
  },
  {
    usage: 'deploy <file> <machine...>',
    help: 'Bring running machines to what a system.toml says, over SSH and one after another',
    options: [
      {
        flags: '--confirm-within <time>',
        help: 'each rolls back unless a new login succeeds in this time (default: 60s)',
      },
      { flags: '--next-boot', help: "leave the switch to each machine's next boot" },
      { flags: '--ssh-option <option>', help: 'as for `ssh -o`; may be repeated', repeats: true },
      locked,
      ...changes,
    ],
    examples: [
      'deploy web.toml root@web1 root@web2 --confirm-within 60s',
      'deploy --dry-run web.toml ssh://root@web1:2222',
    ],
  },
  {
    usage: 'sbom [file]',
    help: "Print the bill of materials of a lock, by default the project's or else the generation's, in SPDX",
    options: [
      output,
      { flags: '--arch <arch>', help: "of a lock for several architectures (default: this machine's)" },
      jsonErrors,
    ],
    examples: ['sbom ropkg.lock', 'sbom web.toml -o web.spdx.json'],
  },
  {
    usage: 'doctor',
    help: 'Check that this machine has what ropkg needs',
    options: [{ flags: '--apparmor', help: 'print the AppArmor profile that this installation needs on Ubuntu' }, json],
    examples: ['doctor'],
  },
  {
    usage: 'completion <shell>',
    offers: ['bash', 'zsh', 'fish'],
    help: 'Print the completion script for bash, zsh or fish',
    options: [],
    examples: [
      'completion bash > ~/.local/share/bash-completion/completions/ropkg',
      'completion fish > ~/.config/fish/completions/ropkg.fish',
    ],
  },
  {
    usage: 'manual',
    help: 'Print the manual page, in roff',
    options: [],
    examples: ['manual | man -l -', 'manual > ~/.local/share/man/man1/ropkg.1'],
  },
];

/** The verb's one or two words. */
export function wordsOfVerb({ usage }: VerbDefinition): string[] {
  return usage.split(' ').filter((word) => /^\w/.test(word));
}

/** The verbs of one of TOPICS, in its order. */
export function verbsOfTopic(topic: string): VerbDefinition[] {
  return (TOPICS[topic] ?? []).flatMap((first) => VERBS.filter((verb) => wordsOfVerb(verb)[0] === first));
}
