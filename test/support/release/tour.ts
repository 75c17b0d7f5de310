/**
 * Takes one build of ropkg through its verbs, errors, routes and library, and records their surface. It leaves the
 * files that become a release's fixtures. Releases know the steps by their labels, so add steps and rename none.
 */
import { once } from 'node:events';
import { appendFileSync, cpSync, readdirSync, readFileSync, symlinkSync, truncateSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { eventually, execute, scratch, start, tool } from '../cli';
import { RECIPES, samplePackages, systemFile, writeArchive, writeTree } from './inputs';
import {
  awaitConfirmation,
  observeDefaults,
  packContainer,
  provokeLaterErrors,
  publishCompactForms,
  workInProject,
} from './later-steps';
import { addRepositoryFields, addStoredFields, addVerbs, Surface, shapeOf } from './surface';

/** A hundred years: a fixture's index must not expire. */
const LIFETIME = '5200w';

const ROUTES = `/ /?q=hello /packages/hello /changes /outdated /page.css /page.js /icon.svg /healthz /metrics /index
  /openapi.json /api/v1/repository /api/v1/search?q=hello /api/v1/search?offset=1&limit=1 /api/v1/packages/hello
  /api/v1/packages/hello/files /api/v1/packages/libgreet/dependents /api/v1/provides?path=hello /api/v1/changes
  /api/v1/changes?from=0 /api/v1/outdated /api/v1/packages/absent /api/v1/search?limit=1001`.split(/\s+/);

class Tour {
  surface = new Surface();

  constructor(home, work) {
    this.home = home;
    this.work = work;
    this.env = writeArchive(join(work, 'apt'), samplePackages());
    writeTree(work, RECIPES);
  }

  at(...parts) {
    return join(this.work, ...parts);
  }

  /** In `line`, KEY stands for the repository's first key. Paths are relative to the work folder. */
  start(root, line, { prefix = [], env = {}, cwd = '' } = {}) {
    const args = line.split(' ').map((word) => (word === 'KEY' ? this.key : word));
    return start([...prefix, join(this.home, 'bin/ropkg'), '--root', this.at(root), ...args], {
      cwd: this.at(cwd),
      env: { ...this.env, ...env },
    });
  }

  async quietly(root, line, options = {}) {
    const { status, stdout, stderr } = await this.start(root, line, options).finished;
    if (status !== 0) throw new Error(`ropkg ${line} gave status ${status}: ${stderr}`);
    return stdout;
  }

  async json(root, line, options = {}) {
    const value = JSON.parse(await this.quietly(root, `${line} --json`, options));
    this.surface.add(`json ${line}`, shapeOf(value));
    return value;
  }

  async fails(code, root, line, options = {}) {
    const { status, stdout, stderr } = await this.start(root, `${line} --json`, options).finished;
    const last = stderr.trimEnd().split('\n').at(-1);
    if (!last.startsWith('{')) throw new Error(`ropkg ${line} did not fail with ${code}: ${stdout}${stderr}`);
    const printed = stdout ? shapeOf(JSON.parse(stdout), 'stdout') : [];
    this.surface.add(`error ${code}`, [`status ${status}`, ...shapeOf(JSON.parse(last)), ...printed]);
  }

  /** Runs `use` with the first line of a verb that runs until it is stopped. */
  async serving(root, line, use) {
    const running = this.start(root, line);
    try {
      await use(await running.firstLine(), running.seen);
    } finally {
      await running.stop();
    }
  }
}

async function publish(tour) {
  tour.key = (await tour.json('publisher', 'key')).key;
  await tour.json('publisher', 'import hello=1.0 extra');
  await tour.json('publisher', `mirror first --expires ${LIFETIME}`);
  cpSync(tour.at('first'), tour.at('repository'), { recursive: true });
  await tour.json('publisher', 'import --sources apt/sources.list --recommends apt/hello_2.0.deb');
  await tour.json('publisher', 'build recipes/note');
  await tour.json('publisher', `mirror repository --expires ${LIFETIME}`);
  cpSync(tour.at('repository'), tour.at('second'), { recursive: true });
  await tour.json('publisher', 'key --rotate');
  await tour.quietly('publisher', `mirror repository --expires ${LIFETIME} --prune`);
}

async function subscribe(tour) {
  await tour.json('root', 'repo add team first --key KEY');
  await tour.json('root', 'install hello');
  await tour.json('root', 'repo remove team');
  await tour.quietly('root', 'repo add team repository --key KEY');
  await tour.json('root', 'update');
  await tour.json('root', 'install extra --dry-run');
  await tour.json('root', 'remove hello');
  await tour.json('root', 'diff');
  await tour.json('root', 'rollback');
  writeTree(tour.work, {
    'root/etc/ropkg/system.toml': systemFile(tour.at('repository'), tour.key),
    'system/system.toml': systemFile('../repository', tour.key),
    'project/ropkg.toml': `packages = ["hello=1.0"]\n\n[repositories.team]\nurls = ["../repository"]\nkey = "${tour.key}"\n`,
  });
  await tour.json('root', 'apply');
  await tour.quietly('root', 'run hello', { cwd: 'project' });
  await tour.quietly('other', 'apply system/system.toml');
}

async function inspect(tour) {
  writeTree(tour.work, { 'source/tool-1.0/Makefile': 'all:\n', 'modules/9.9/modules.dep': '' });
  const steps = {
    root: [
      'list',
      'list --all',
      'generations',
      'diff 1 2',
      'info hello',
      'files hello',
      'why libgreet',
      'repo list',
      'search hello',
      'provides hello',
      'verify',
      'gc --keep 0 --dry-run',
      'update --file project/ropkg.toml --dry-run',
    ],
    publisher: ['info note', 'batch recipes', 'log', 'log note', 'outdated recipes'],
    other: [
      'mirror copy --from repository --key KEY',
      'scaffold source/tool-1.0 --into scaffolded',
      'initrd --kernel 9.9 --modules modules -o initrd.img',
      'pack system/system.toml --locked --format dir -o packed',
    ],
  };
  await Promise.all(
    Object.entries(steps).map(async ([root, lines]) => {
      for (const line of lines) await tour.json(root, line);
    }),
  );
  // What fails depends on the machine.
  const findings = JSON.parse((await tour.start('other', 'doctor --json').finished).stdout);
  tour.surface.add('json doctor', shapeOf(findings.filter(({ ok }) => ok)));
  await tour.serving('other', 'mount --json', (line) => tour.surface.add('json mount', shapeOf(JSON.parse(line))));
}

async function provokeErrors(tour) {
  const install = (url, key = 'KEY') => `install hello --repo ${url} --key ${key}`;
  const lock = readFileSync(tour.at('system/system.lock'), 'utf8');
  const system = readFileSync(tour.at('system/system.toml'));
  writeTree(tour.work, {
    'invalid.toml': 'packages = 1\n',
    'new.toml': 'format = 999\n',
    'large.toml': '',
    'altered/system.toml': system,
    'altered/system.lock': lock.replace(/[\da-f]{64}/g, '0'.repeat(64)),
    'full/.keep': '',
  });
  truncateSync(tour.at('large.toml'), 17 * 2 ** 20);
  const onlyNode = scratch();
  symlinkSync(process.execPath, join(onlyNode, 'node'));
  const tinyDisk = ['bwrap', '--dev-bind', '/', '/', '--size', '4096', '--tmpfs', tour.at('full')];

  const network = async () => {
    const server = createServer((_, response) => response.writeHead(500).end()).listen(0, '127.0.0.1');
    await once(server, 'listening');
    await tour
      .fails('network', 'empty', install(`http://127.0.0.1:${server.address().port}`))
      .finally(() => server.close());
  };
  const expired = async () => {
    const { key, expires } = JSON.parse(await tour.quietly('stale', 'mirror expired --expires 1s --json'));
    await tour.fails('signature', 'empty', install('repository', key));
    await eventually(() => Date.now() > Date.parse(expires), 'the index to expire');
    await tour.fails('expired', 'empty', install('expired', key));
  };
  const rollback = async () => {
    await tour.quietly('wary', install('second'));
    cpSync(tour.at('first'), tour.at('second'), { recursive: true });
    await tour.fails('rollback', 'wary', install('second'));
  };
  const damaged = async () => {
    await tour.fails('conflict', 'other', 'apply --locked altered/system.toml');
    const image = readdirSync(tour.at('other/roimg')).find((name) => /^extra.*\.squashfs$/.test(name));
    tool(['chmod', 'u+w', tour.at('other/roimg', image)]);
    appendFileSync(tour.at('other/roimg', image), 'x');
    await tour.fails('damaged', 'other', 'verify');
    await tour.json('other', 'verify --repair');
  };
  const simple = async () => {
    await tour.fails('usage', 'empty', 'gc --keep many');
    await tour.fails('not-found', 'empty', 'info absent');
    await tour.fails('invalid', 'empty', 'apply invalid.toml');
    await tour.fails('too-new', 'empty', 'apply new.toml');
    await tour.fails('too-large', 'empty', 'apply large.toml');
    await tour.fails('system', 'new.toml/root', 'key');
    await tour.fails('missing-tool', 'builder', 'build failing/broken', { env: { PATH: onlyNode } });
    await tour.fails('no-space', 'full', install('repository'), { prefix: tinyDisk });
    await tour.fails('tool-failed', 'builder', 'build failing/broken');
  };
  await settle([network(), expired(), rollback(), damaged(), simple()]);
}

async function askServer(tour) {
  await tour.serving('publisher', 'export --listen 127.0.0.1:0', async (line, seen) => {
    const url = line.split(' ').at(-1);
    const ask = async (label, path, headers = {}) => {
      const response = await fetch(url + path, { headers });
      const type = response.headers.get('content-type')?.split(';')[0];
      const text = await response.text();
      const shape = path.startsWith('/api/') ? shapeOf(JSON.parse(text)) : [];
      tour.surface.add(`route ${label}`, [`status ${response.status}`, `type ${type}`, ...shape]);
      return text;
    };
    const bodies = {};
    for (const path of ROUTES) bodies[path] = await ask(path, path);
    const { fullName } = JSON.parse(bodies['/api/v1/packages/hello']);
    const { shards } = JSON.parse(bodies['/index'].split('\n').slice(4).join('\n'));
    await ask('/meta/DIGEST', `/meta/${shards[0].sha256}`);
    await ask('/pkg/NAME.chunks', `/pkg/${fullName}.chunks`);
    await ask('/pkg/NAME.squashfs', `/pkg/${fullName}.squashfs`);
    await ask('/pkg/NAME.squashfs with Range', `/pkg/${fullName}.squashfs`, { range: 'bytes=0-3' });
    tour.surface.add('metrics', (await ask('/metrics', '/metrics')).match(/(?<=^# TYPE )ropkg_.*/gm));
    for (const [path, { get }] of Object.entries(JSON.parse(bodies['/openapi.json']).paths))
      tour.surface.add('openapi', [path, ...(get?.parameters ?? []).map(({ name }) => `${path} takes ${name}`)]);
    const logged = () =>
      seen.stderr
        .split('\n')
        .slice(0, -1)
        .find((each) => each.includes('"/index"'));
    await eventually(logged, 'the request log');
    tour.surface.add('request log', shapeOf(JSON.parse(logged())));
  });
}

async function callLibrary(tour) {
  const library = require(join(tour.home, 'dist/library.js'));
  const add = (name, value) => tour.surface.add(`library ${name}`, shapeOf(value));
  const members = (name, object, keys) =>
    tour.surface.add(
      `library ${name}`,
      keys.map((key) => `${key}: ${typeof object[key]}`),
    );
  // A method may move to a prototype.
  const keysOf = (object) =>
    object && object !== Object.prototype
      ? [...Object.getOwnPropertyNames(object), ...keysOf(Object.getPrototypeOf(object))]
      : [];
  members('exports', library, Object.keys(library));
  const store = library.openStore({ root: tour.at('embedded'), onProgress: (event) => add('onProgress', event) });
  members('store', store, keysOf(store));
  const repository = { url: tour.at('repository'), key: tour.key };
  add('install', await store.install(['hello=1.0'], { repository }));
  add('install', await store.install(['hello'], { repository: { url: repository.url, allowUnsigned: true } }));
  add('list', store.list());
  add('remove', await store.remove(['hello'], { dryRun: true }));
  add('rollback', await store.rollback(1));
  const mount = await store.mount();
  members('mount', mount, keysOf(mount));
  await mount.unmount();
  const error = await store.remove(['absent']).catch((each) => each);
  add('error', { code: error.code, message: error.message, hint: error.hint });
  tour.surface.add('library error', [`is a RopkgError: ${error instanceof library.RopkgError}`]);
}

/** Like Promise.all, but a failure leaves no server or mount behind. */
async function settle(promises) {
  await Promise.allSettled(promises);
  await Promise.all(promises);
}

/** `home` is a built checkout, and `work` an empty folder. */
export async function takeTour(home, work) {
  const tour = new Tour(home, work);
  const { surface } = tour;
  addVerbs(surface, require(join(home, 'cmd/definitions.ts')));
  const { stdout: help } = await execute([join(home, 'bin/ropkg'), '--help']);
  surface.add('help', [
    ...help.match(/(?<=^ {2})(?!ropkg )[a-z]+(?= )/gm),
    ...help.match(/(?<=^ {2}(-\w, )?)--?[\w-]+/gm),
  ]);
  await publish(tour);
  await subscribe(tour);
  await inspect(tour);
  await packContainer(tour);
  tour.compactKey = await publishCompactForms(tour, LIFETIME);
  const parts = [
    provokeErrors,
    provokeLaterErrors,
    askServer,
    callLibrary,
    workInProject,
    awaitConfirmation,
    observeDefaults,
  ];
  await settle(parts.map((part) => part(tour)));
  for (const root of ['root', 'publisher']) addStoredFields(surface, tour.at(root));
  surface.add('stored ropkg.lock', shapeOf(JSON.parse(readFileSync(tour.at('project/ropkg.lock'), 'utf8'))));
  addRepositoryFields(surface, tour.at('repository'));
  return tour;
}
