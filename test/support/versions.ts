/** Asks commands for their version, on a real Debian and under `ropkg run`, with no network and no input. */
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { execute, scratch, type TestRoot } from './cli';
import { InstalledFiles, pathsIn } from './installed-files';
import { type Installation, PATH } from './real-debian';

/** In seconds. The first command of a view also waits for its generators. */
const REAL_TIME_LIMIT = '10';
const VIEW_TIME_LIMIT = '300';
/** Enough for any version, and an end for a command that prints for ever. */
const MAX_OUTPUT = 20_000;

const ASK = `set +e; cd /tmp
  ask() {
    env -i PATH=${PATH}:/usr/games HOME=/tmp LC_ALL=C \\
      timeout -s KILL ${REAL_TIME_LIMIT} prlimit --fsize=10000000 "$1" --version >/answer 2>&1 && head -c ${MAX_OUTPUT} /answer
  }`;

/** By command: what `--version` prints, if it succeeds, names a version and prints the same twice. */
export async function realVersions({ own, triggered }: Installation): Promise<Record<string, string>> {
  const file = join(dirname(triggered.files), 'versions.json');
  if (existsSync(file)) return JSON.parse(readFileSync(file, 'utf8'));
  const files = new InstalledFiles(triggered);
  const commands = [...pathsIn(own)].filter(
    (path) => /^\/usr\/(s?bin|games)\/[\w.+-]+$/.test(path) && files.stat(files.realPath(path, true))?.isFile(),
  );
  const script = `${ASK}
    for name in ${commands.map((path) => basename(path)).join(' ')}; do
      ask $name >/first && ask $name | cmp -s - /first && printf '%s\\0' $name && tr -d '\\0' </first && printf '\\0'
    done; exit 0`;
  const { status, stdout, stderr } = await triggered.run(script);
  if (status !== 0) throw new Error(`cannot ask for versions: ${stderr}`);
  const answers = [...stdout.matchAll(/([^\0]+)\0([^\0]*)\0/g)].filter(([, , text]) => /\d\.\d|\d{6}/.test(text));
  const versions = Object.fromEntries(answers.map(([, name, text]) => [name, text]));
  writeFileSync(file, JSON.stringify(versions));
  return versions;
}

/** What no view of packages has, and the script that takes it from a real Debian. */
const NOT_IN_VIEWS = {
  "dpkg's database": 'rm -r /var/lib/dpkg',
  'a /var/log that can be written': 'rm -r /var/log && touch /var/log',
};

/** Which of those the real Debian needs to print this version: it does so with it, and not without. */
export async function findNeededState({ triggered }: Installation, command: string, version: string) {
  for (const [state, removal] of Object.entries(NOT_IN_VIEWS)) {
    const script = `${ASK}\nask ${command}; printf '\\0'; ${removal} || exit; ask ${command}; exit 0`;
    const { status, stdout, stderr } = await triggered.run(script);
    if (status !== 0) throw new Error(`cannot ask ${command} for its version: ${stderr}`);
    const [withIt, without] = stdout.split('\0');
    if (withIt.includes(version) && !without.includes(version)) return state;
  }
  return undefined;
}

/** What `--version` prints in a view that has only the package's closure. Both streams go to one pipe, to keep their order. */
export async function importedVersion(root: TestRoot, name: string, command: string): Promise<string> {
  const run = [root.program, '--root', root.path, 'run', '--pure', '-p', name, '--', command, '--version'];
  const { stdout } = await execute(
    ['sh', '-c', `exec timeout -s KILL ${VIEW_TIME_LIMIT} "$@" </dev/null 2>&1`, 'sh', ...run],
    { cwd: scratch(), env: { LC_ALL: 'C' } },
  );
  return stdout.replaceAll('\0', '').slice(0, MAX_OUTPUT);
}
