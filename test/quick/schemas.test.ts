/** The published JSON Schemas, read by another's validator, agree with ropkg's own reading. */
import { readdirSync, readFileSync } from 'node:fs';
import Ajv from 'ajv';
import { parse } from 'smol-toml';
import t from 'tap';
import { ownFile } from '../../base/home';
import { recipeSchema } from '../../builder/recipe/recipe';
import { jsonSchemas } from '../../scripts/schemas/json-schemas';
import { configSchema } from '../../system/config/config';

const read = (path) => readFileSync(ownFile(path), 'utf8');

function checker(name, schema) {
  const validate = new Ajv({ strictTypes: false }).compile(JSON.parse(read(`docs/schemas/${name}.schema.json`)));
  return (text) => ({ editor: validate(parse(text)), ropkg: schema.safeParse(parse(text)).success });
}

const checkConfig = checker('ropkg', configSchema);
const checkRecipe = checker('recipe', recipeSchema);
const ACCEPTED = { editor: true, ropkg: true };
const REFUSED = { editor: false, ropkg: false };
const RECIPE = 'name = "a"\nversion = "1"\nbuilder = "make"\n';

t.test('the committed schemas are those of the code', async (t) => {
  for (const [path, text] of Object.entries(jsonSchemas())) t.equal(read(path), text, `${path}; run \`make schemas\``);
});

t.test("the project's own recipes and systems are accepted", async (t) => {
  const files = readdirSync(ownFile('pkgs'), { recursive: true }).filter((path) => path.endsWith('.toml'));
  const recipes = files.filter((path) => path.endsWith('/build.toml'));
  const systems = files.filter((path) => path.startsWith('systems/'));
  t.ok(recipes.length >= 15 && systems.length >= 2);
  for (const path of recipes) t.strictSame(checkRecipe(read(`pkgs/${path}`)), ACCEPTED, path);
  for (const path of systems) t.strictSame(checkConfig(read(`pkgs/${path}`)), ACCEPTED, path);
});

t.test('each form of a key is accepted', async (t) => {
  for (const text of [
    '',
    'packages = ["jq=1.6"]\ndebian = ["git", { name = "./a.deb", recommends = true }]',
    '[debian]\nsuite = "bookworm"\npackages = ["jq"]',
    '[image]\nports = [80, "53/udp"]\ncommand = ["a", ""]\n[[files]]\nsource = "a"\ndestination = "/ä"',
  ])
    t.strictSame(checkConfig(text), ACCEPTED, text);
  for (const text of ['check = true', 'check = [["a"]]', `[source]\nurl = "http://a"\nsha256 = "${'AB'.repeat(32)}"`])
    t.strictSame(checkRecipe(RECIPE + text), ACCEPTED, text);
});

t.test('what ropkg refuses is marked', async (t) => {
  for (const text of [
    'pakages = []',
    'packages = "jq"',
    'packages = [1]',
    'view = "pure"',
    '[debian]\nsweet = "sid"',
    '[repositories.team]\nkey = "k"',
    '[repositories."a b"]\nurls = ["x"]',
    '[system.users.a]\nuid = 0',
    '[image]\nworkdir = "app"',
    '[[files]]\nsource = "a"',
  ])
    t.strictSame(checkConfig(text), REFUSED, text);
  for (const text of [
    'name = "a"',
    RECIPE.replace('make', 'bazel'),
    `${RECIPE}steps = ["make"]`,
    `${RECIPE}format = 3`,
  ])
    t.strictSame(checkRecipe(text), REFUSED, text);
});
