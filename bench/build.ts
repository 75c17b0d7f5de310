/** A build's sandbox, and a whole build against the same on the host. */
import { writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { ownFile } from '../base/home';
import { Blobs } from '../builder/recipe/blobs';
import { listLogs, readTail } from '../builder/recipe/logs';
import { readRecipe } from '../builder/recipe/recipe';
import { readClosure } from '../store/packages';
import { Root } from '../store/root';
import { NODE, race, record, recordTimes } from './measure';
import { fresh, ropkg, run, SCRATCH, warmDaemon } from './shell';

/** From the start of `ropkg build` to the start of the recipe's first step. */
function timeToFirstStep(root: Root, deps: string[], daemon: '0' | '1'): number {
  // The daemon replaces its spare process, and follows the last build into the store.
  run(['sleep', '0.7']);
  // A build looks for its dependencies among the folders beside its own.
  const folder = makeFolder(join(fresh('recipe'), 'probe'));
  const step = 'date +%s%3N; mkdir -p $DESTDIR$PREFIX; touch $DESTDIR$PREFIX/file';
  writeFileSync(
    join(folder, 'build.toml'),
    `name = "probe"\nversion = "${Date.now()}"\nbuilder = "steps"\ndeps = ${JSON.stringify(deps)}\nsteps = [["sh", "-c", "${step}"]]`,
  );
  const started = Number(
    run([
      'sh',
      '-c',
      'date +%s%3N; exec "$@" >/dev/null',
      'sh',
      'env',
      `ROPKG_DAEMON=${daemon}`,
      ...ropkg(root.path, 'batch', folder),
    ]),
  );
  return Number(/^\d+$/m.exec(readTail(listLogs(root)[0]?.path as string, 1000))?.[0]) - started;
}

export async function building(): Promise<void> {
  const root = new Root(join(SCRATCH, 'builder'));
  const deps = ['g++', 'make', 'pkgconf', 'cmake', 'perl'];
  run(ropkg(root.path, 'import', ...deps));
  const count = readClosure(
    root,
    JSON.parse(run(ropkg(root.path, 'list', '--json'))).map((each: { fullName: string }) => each.fullName),
  ).length;
  warmDaemon(root.path);
  const ready = await race(9, {
    'node -e 0': NODE,
    'first step, daemon warm': { prepare: () => () => timeToFirstStep(root, deps, '1') },
    'first step, no daemon': { prepare: () => () => timeToFirstStep(root, deps, '0') },
  }).finally(() => run(ropkg(root.path, 'daemon', 'stop')));
  recordTimes(`over ${count} packages or more`, ready);
  record('daemon warm: first step / node -e 0', ready['first step, daemon warm'] / ready['node -e 0'], 'x', {
    atMost: 2,
  });
  record('no daemon: first step / node -e 0', ready['first step, no daemon'] / ready['node -e 0'], 'x');

  const hello = readRecipe(ownFile('pkgs/hello'));
  const again = (): string[] => {
    const folder = fresh('recipe');
    writeFileSync(
      join(folder, 'build.toml'),
      hello.file.text.replace('revision = 1', `revision = ${Date.now() % 1e9}`),
    );
    return ropkg(root.path, 'batch', folder);
  };
  const steps = `cd "$1"; tar -xf "$2" --strip-components=1; ./configure --disable-dependency-tracking; make -j${availableParallelism()}; make install DESTDIR="$1/dest"`;
  const archive = new Blobs(root).path(hello.recipe.source?.sha256 as string);
  const times = await race(2, {
    ropkg: { prepare: again },
    host: { prepare: () => ['env', '-i', 'PATH=/usr/bin', 'sh', '-ec', steps, 'sh', fresh('target'), archive] },
  });
  recordTimes('building hello', times);
  record('hello: ropkg / host', times.ropkg / times.host, 'x', { atMost: 1.3 });
}
