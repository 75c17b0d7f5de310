/** The steps of the tour that need a later release than the first. They use roots of their own. */
import { chmodSync, readFileSync } from 'node:fs';
import { start } from '../cli';
import { RECIPES, writeTree } from './inputs';
import { shapeOf } from './surface';

const DAY = 86_400_000;

const imageFile = (key) => `packages = ["hello=1.0"]

[repositories.team]
urls = ["../repository"]
key = "${key}"

[system.users.app]
uid = 1000

[image]
name = "team/hello:1"
command = ["hello"]
user = "app"
ports = [8000]

[[files]]
source = "motd"
destination = "/etc/motd"
`;

/** Leaves the fixture `workshop`: a project with a package of Debian's and a recipe. */
export async function workInProject(tour) {
  const recipe = Object.entries(RECIPES).filter(([path]) => path.startsWith('recipes/'));
  writeTree(tour.at('workshop'), Object.fromEntries(recipe));
  const inProject = { cwd: 'workshop' };
  await tour.json('developer', 'init', inProject);
  await tour.json('developer', 'add hello=1.0 extra', inProject);
  await tour.json('developer', 'uninstall extra', inProject);
  const text = readFileSync(tour.at('workshop/ropkg.toml'), 'utf8');
  writeTree(tour.work, { 'workshop/ropkg.toml': `recipes = ["recipes/note"]\n${text}` });
  await tour.json('developer', 'allow', inProject);
  await tour.json('developer', 'list --project', inProject);
  await tour.json('developer', 'env --project', inProject);
  await tour.json('developer', 'add --global extra');
  await tour.json('developer', 'env');
  await tour.quietly('developer', 'run extra');
  for (const verb of ['status', 'restart', 'stop']) await tour.json('developer', `daemon ${verb}`);
  await tour.json('developer', 'package-self --dry-run');
  // With --json, these two print only their errors.
  for (const line of ['run --json -p absent absent', 'shell --json -p absent']) {
    const { stderr } = await tour.start('empty', line).finished;
    tour.surface.add(`json ${line}`, shapeOf(JSON.parse(stderr.trimEnd().split('\n').at(-1))));
  }
}

/** Leaves the fixture `image`, and returns the digest of its container. */
export async function packContainer(tour) {
  writeTree(tour.work, { 'image/image.toml': imageFile(tour.key), 'image/motd': 'welcome\n' });
  await tour.json('packer', 'pack image/image.toml --format oci -o image.tar');
}

/** Leaves the fixture `compact`, a repository with compact forms, and returns its key. */
export async function publishCompactForms(tour, lifetime) {
  await tour.quietly('compactor', 'import wordy');
  return (await tour.json('compactor', `mirror compact --compact --expires ${lifetime}`)).key;
}

export async function awaitConfirmation(tour) {
  await tour.quietly('waiting', 'install hello --repo repository --key KEY');
  const unconfirmed = { generation: 1, previous: 0, milliseconds: 60_000, pid: 1 };
  writeTree(tour.at('waiting/var/lib/ropkg'), { 'standing.json': JSON.stringify({ format: 1, unconfirmed }) });
  await tour.json('waiting', 'confirm');
}

export async function provokeLaterErrors(tour) {
  await tour.quietly('hindered', 'mirror held');
  const script = 'import fcntl, sys; f = open(sys.argv[1]); fcntl.lockf(f, fcntl.LOCK_SH); print(flush=True); input()';
  const holder = start(['/usr/bin/python3', '-c', script, tour.at('held/.lock')], { interactive: true });
  await holder.firstLine();
  await tour.fails('busy', 'hindered', 'mirror held').finally(() => holder.stop());
  writeTree(tour.work, { 'open/root/.keep': '' });
  chmodSync(tour.at('open/root'), 0o777);
  await tour.fails('untrusted', 'open/root', 'list');
}

/** What verbs do when a flag is left out. */
export async function observeDefaults(tour) {
  const answer = async (line) => JSON.parse(await tour.quietly('plain', `${line} --json`));
  const { expires } = await answer('mirror plain-mirror');
  await answer('repo add team repository --key KEY');
  const [{ priority }] = await answer('repo list');
  await answer('initrd --kernel 9.9 --modules modules -o plain-initrd');
  tour.surface.add('defaults', [
    `mirror --expires: ${Math.round((Date.parse(expires) - Date.now()) / DAY)} days`,
    `repo add --priority: ${priority}`,
    `initrd --compress: starts with ${readFileSync(tour.at('plain-initrd')).toString('hex', 0, 4)}`,
  ]);
  await tour.json('plain', 'patch patchable --dry-run');
}
