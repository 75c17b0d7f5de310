/** pin.ts FOLDER COMMIT: writes test/releases/COMMIT with the release that is built in FOLDER. */
import { cpSync, lstatSync, readFileSync, realpathSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, tool } from '../cli';
import { PLACEHOLDER, pathsOf, RELEASES, replacePath } from './fixtures';
import { writeTree } from './inputs';
import { filesIn } from './surface';
import { takeTour } from './tour';

const FOLDERS = [
  'root',
  'publisher',
  'repository',
  'system',
  'project',
  'recipes',
  'apt',
  'workshop',
  'image',
  'compact',
];
/** Caches, logs, and the id of this machine's boot. */
const LEFT_OUT = /\/(apt\/cache|var\/(cache|log)|var\/lib\/ropkg\/boot)$/;

/** What the release offers and the tour does not reach. */
function gaps(home, facts) {
  const subjects = Object.keys(facts);
  const verbs = subjects
    .filter((subject) => subject.startsWith('verb ') && facts[subject].includes('--json'))
    .map((subject) => subject.slice('verb '.length))
    .filter((verb) => !subjects.some((subject) => `${subject} `.startsWith(`json ${verb} `)));
  const codes = /type ErrorCode =([^;]+)/
    .exec(readFileSync(join(home, 'base/errors.ts'), 'utf8'))[1]
    .match(/(?<=')[\w-]+(?=')/g)
    .filter((code) => !facts[`error ${code}`]?.includes(`.error.code: "${code}"`));
  const routes = facts.openapi
    .filter((fact) => !fact.includes(' '))
    .filter(
      (path) => !subjects.some((each) => RegExp(`^route .*${path.replace(/{\w+}/g, '[^/]+')}($|\\?)`).test(each)),
    );
  return [...verbs.map((verb) => `${verb} --json`), ...codes.map((code) => `the error ${code}`), ...routes];
}

async function pin(home, commit) {
  const work = scratch();
  const staged = scratch();
  const tour = await takeTour(home, work);
  const missed = gaps(home, tour.surface.facts);
  if (missed.length > 0) throw new Error(`add steps to test/support/release/tour.ts for: ${missed.join(', ')}`);

  const ask = async (root, line) => JSON.parse(await tour.quietly(root, `${line} --json`));
  const answers = {
    firstKey: tour.key,
    compact: { key: tour.compactKey, list: await ask('compactor', 'list') },
    root: {},
    built: {
      note: pathsOf(await ask('publisher', 'files note')),
      'note-doc': pathsOf(await ask('publisher', 'files note-doc')),
    },
    publisher: { key: await ask('publisher', 'key'), list: await ask('publisher', 'list') },
  };
  for (const line of ['list', 'list --all', 'generations', 'diff 1 2', 'files hello', 'why libgreet', 'repo list'])
    answers.root[line] = await ask('root', line);
  const sorted = Object.fromEntries(Object.entries(tour.surface.facts).sort());
  writeTree(staged, {
    'surface.json': `${JSON.stringify(sorted, null, 1)}\n`,
    'answers.json': `${JSON.stringify(answers, null, 1)}\n`,
  });
  const filter = (path) => !LEFT_OUT.test(path);
  for (const name of FOLDERS)
    cpSync(join(work, name), join(staged, 'files', name), { recursive: true, verbatimSymlinks: true, filter });
  tool(['chmod', '-R', 'u+w', staged]);
  // git would not keep them.
  tool(['find', staged, '-type', 'd', '-empty', '-delete']);
  replacePath(staged, work, PLACEHOLDER);
  // Shims then lead to a ropkg that is gone, as after an upgrade into another folder.
  replacePath(staged, home, '/RELEASE');
  replacePath(staged, realpathSync(home), '/RELEASE');
  for (const file of filesIn(staged).map((path) => join(staged, path)))
    if (lstatSync(file).isFile() && [work, home].some((path) => readFileSync(file).includes(path)))
      throw new Error(`${file.slice(staged.length + 1)} holds a path of this machine`);

  const target = join(RELEASES, commit);
  rmSync(target, { recursive: true, force: true });
  cpSync(staged, target, { recursive: true, verbatimSymlinks: true });
  console.log(`Wrote ${target}; commit it`);
}

pin(process.argv[2], process.argv[3]);
