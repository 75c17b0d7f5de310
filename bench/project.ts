/** What a project's view costs an ordinary user: a shim's start, and a build against the host's own copy of the compiler. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { type Contender, race, record, recordTimes } from './measure';
import { type Argv, fresh, ropkg, run } from './shell';
import { amongPackages, often } from './start';

const FILES = 500;
const NOBODY = '65534';
const IS_ROOT = process.geteuid?.() === 0;

const MAKEFILE = `CFLAGS = -O2
program: $(patsubst %.c,%.o,$(wildcard *.c))
\t$(CC) -o $@ $^
`;

/** About as much work for the compiler as a small file of a real program. */
function sourceOf(index: number): string {
  const headers = ['stdio', 'stdlib', 'string', 'errno', 'unistd'].map((name) => `#include <${name}.h>\n`);
  const functions = [1, 2, 3, 4].map(
    (part) => `int count_${index}_${part}(const char *path) {
  FILE *file = fopen(path, "r");
  char line[256];
  int sum = 0;
  if (!file) return -errno;
  while (fgets(line, sizeof line, file))
    for (char *word = strtok(line, " "); word; word = strtok(NULL, " ")) sum += atoi(word) % ${index + part};
  fclose(file);
  return sum;
}
`,
  );
  return [...headers, ...functions, index === 0 ? 'int main(void) { return 0; }\n' : ''].join('');
}

function writeProject(folder: string): void {
  writeFileSync(join(folder, 'Makefile'), MAKEFILE);
  for (let index = 0; index < FILES; index++) writeFileSync(join(folder, `file${index}.c`), sourceOf(index));
  // With no suite, the packages are those of the host's own release.
  writeFileSync(join(folder, 'ropkg.toml'), 'view = "host"\n[debian]\npackages = ["gcc", "libc6-dev", "make"]\n');
}

async function shim(user: Argv, root: string, shims: string): Promise<void> {
  const times = await race(7, {
    'a shim': often([join(shims, 'make'), '--version'], user),
    'the program alone': often(['/ro/.system/usr/bin/make', '--version'], [...user, ...amongPackages(root)]),
    "the host's copy": often(['/usr/bin/make', '--version'], user),
    "from the host's program in the view": often(['make', '--version'], [...user, ...ropkg(root, 'run')]),
    'bwrap true': often(['bwrap', '--bind', '/', '/', 'true'], user),
  });
  recordTimes("a user's make, daemon warm", times);
  const added = (times['a shim'] - times['the program alone']) / times['bwrap true'];
  record("an ordinary user's shim: what it adds / bwrap true", added, 'x', { atMost: 0.5 });
}

async function builds(user: Argv, root: string, shims: string): Promise<void> {
  const build = (start: Argv, before: Argv = ['true']): Contender => ({
    prepare: (): Argv => {
      run([...user, 'sh', '-c', 'rm -f program *.o']);
      run([...user, ...before]);
      return [...user, ...start, '--silent', '--jobs=2'];
    },
  });
  const { "the host's make and gcc": peer, ...own } = await race(3, {
    "the host's make and gcc": build(['make']),
    "the project's make and gcc": build(ropkg(root, 'run', 'make')),
    "the project's make and gcc, no daemon yet": build(ropkg(root, 'run', 'make'), ropkg(root, 'daemon', 'stop')),
    "the host's make in the view": build(ropkg(root, 'run', '/usr/bin/make')),
    "the host's make, and the shim of gcc": build(['env', `PATH=${shims}:/usr/bin`, '/usr/bin/make']),
  });
  record(`${FILES} C files: the host's make and gcc`, peer, 'ms');
  for (const [name, time] of Object.entries(own))
    record(`${FILES} C files: ${name} / the host's`, time / peer, 'x', { atMost: 1.1 });
}

/** The superuser's view needs no user namespace and no companion, so the superuser measures as `nobody`. */
export async function compiling(): Promise<void> {
  const home = fresh('project');
  const root = join(home, 'root');
  const folder = makeFolder(join(home, 'app'));
  writeProject(folder);
  run(ropkg(root, 'allow', folder));
  if (IS_ROOT) run(['chown', '-R', `${NOBODY}:${NOBODY}`, home]);
  const rights = IS_ROOT ? ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups'] : [];
  const user = [...rights, 'env', '-C', folder, `HOME=${home}`, 'PATH=/usr/bin'];
  const shims: string = JSON.parse(run([...user, ...ropkg(root, 'env', '--json')])).project.bin;
  try {
    await shim(user, root, shims);
    await builds(user, root, shims);
  } finally {
    run([...user, ...ropkg(root, 'daemon', 'stop')]);
  }
}
