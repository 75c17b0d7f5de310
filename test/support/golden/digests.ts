/** Converts and builds the golden inputs, and compares what comes out with digests.json. */
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROPKG, scratch, TestRoot } from '../cli';
import { writeTree } from '../trees';
import { digestOf, writeArchive } from './archive';
import { HERMETIC_PACKAGES, PREBUILT_TREE, RECIPES, SCRIPT_PACKAGES } from './inputs';

export const DIGESTS_FILE = join(__dirname, 'digests.json');

const HERMETIC_COUNTER = 'VERSION in hermetic/version.ts';
const IMPORT_COUNTER = 'CONVERSION in debian/settings.ts';
const RECIPE_COUNTER = 'VERSION in builder/recipe/plan.ts';
const PREBUILT_COUNTER = 'PREBUILT_VERSION in builder/prebuilt/version.ts';

export const recordedDigests = () => JSON.parse(readFileSync(DIGESTS_FILE, 'utf8'));

function writeRecipe(name) {
  const folder = join(scratch(), name);
  mkdirSync(folder);
  for (const path of Object.keys(RECIPES[name])) {
    const { content = RECIPES[name][path], mode = 0o644 } = RECIPES[name][path];
    writeFileSync(join(folder, path), content);
    chmodSync(join(folder, path), mode);
  }
  return folder;
}

/** The full name, and the SHA-256 of the image and of the manifest, by package name. */
export async function makeDigests(program = ROPKG) {
  if (process.arch !== 'x64') throw new Error('the golden inputs hold amd64 programs, and need an amd64 machine');
  const packages = { ...HERMETIC_PACKAGES, ...SCRIPT_PACKAGES };
  const root = new TestRoot();
  root.program = program;
  root.env = writeArchive(scratch(), packages);
  await root.ok('import', ...Object.keys(packages));
  for (const name of Object.keys(RECIPES)) await root.ok('build', writeRecipe(name));
  await root.ok('package', writeTree(PREBUILT_TREE), '--name', 'prebuilt-tree', '--prefix', '/old/prefix');
  const digests = {};
  for (const file of root.stored().filter((each) => each.endsWith('.json'))) {
    const manifest = readFileSync(join(root.images, file));
    const { name, fullName } = JSON.parse(manifest.toString());
    digests[name] = { fullName, image: digestOf(readFileSync(root.image(fullName))), manifest: digestOf(manifest) };
  }
  return digests;
}

function adviceFor(name) {
  if (name in HERMETIC_PACKAGES) return `raise ${HERMETIC_COUNTER}, or ${IMPORT_COUNTER} if only imports changed`;
  if (name.startsWith('prebuilt-')) return `raise ${PREBUILT_COUNTER}, or ${HERMETIC_COUNTER} if imports changed too`;
  const own = name in SCRIPT_PACKAGES ? IMPORT_COUNTER : RECIPE_COUNTER;
  return `raise ${own}, or ${HERMETIC_COUNTER} if imports and builds both changed`;
}

/** One sentence for each package that has other bytes under its recorded full name. */
export function brokenPromises(recorded, made) {
  return Object.keys(made).flatMap((name) => {
    const { fullName } = made[name];
    if (recorded[name]?.fullName !== fullName) return [];
    const changed = ['image', 'manifest'].filter((part) => recorded[name][part] !== made[name][part]);
    if (changed.length === 0) return [];
    const advice = `Undo the change, or ${adviceFor(name)}, and then run \`make golden\`.`;
    return [`${fullName} has other bytes in its ${changed.join(' and its ')} under the same name. ${advice}`];
  });
}
