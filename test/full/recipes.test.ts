import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { BUILDERS, readRecipe, recipeFolders } from '../../builder/recipe/recipe';
import { scratch } from '../support/cli';
import { builderRoot } from '../support/recipes';
import '../support/trixie';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

/** Without their URLs the recipes take the same files from Debian's mirror, and no other host is asked. */
function copyRecipes() {
  const copy = scratch();
  cpSync(ownFile('pkgs'), copy, { recursive: true });
  for (const file of recipeFolders(copy).map((folder) => join(folder, 'build.toml')))
    writeFileSync(file, readFileSync(file, 'utf8').replace(/^url = .*\n/m, ''));
  return copy;
}

const checks = [
  [['hello'], 'hello', /^Hello, world!\n$/],
  [
    ['grep'],
    'echo ab12 | grep -oP "\\d+(?!x)"; LD_DEBUG=libs grep -V 2>&1 | grep -o "calling init: /ro/grep.*pcre2"',
    /^12\ncalling init/,
  ],
  [['lz4'], 'echo fast | lz4 | lz4 -d', /^fast\n$/],
  [['brotli'], 'echo web | brotli | brotli -d', /^web\n$/],
  [
    ['pkgconf', 'pcre2-dev', 'coreutils'],
    'PKG_CONFIG_PATH=/usr/lib/pkgconfig pkgconf --modversion libpcre2-8; ls $(pcre2-config --prefix)/include',
    /^10\.46\npcre2\.h/,
  ],
  [['ack'], 'echo needle >f; ack --nofilter -h needle f', /^needle\n$/],
  [['meson'], 'meson --version', /^1\.0\.1\n$/],
  [['tomlv'], 'echo a=1 >a.toml; tomlv -types a.toml', /a +Integer/],
  [['gron'], 'echo [1] | gron', /^json\[0\] = 1;$/m],
  [['hexyl'], 'echo hi | hexyl --color never', /68 69 0a/],
  [['js-yaml'], 'echo "a: 1" | js-yaml', /"a": 1/],
  [['lua', 'lua-filesystem'], 'lua -e "print(require[[lfs]].attributes([[/usr]]).mode)"', /^directory\n$/],
];

t.test(
  'the recipes in pkgs cover every builder of source code, give the same digests in two roots and under --check, and run',
  async (t) => {
    const recipes = recipeFolders(ownFile('pkgs')).map((folder) => readRecipe(folder).recipe);
    t.same(
      [...new Set(recipes.map(({ builder }) => builder))].sort(),
      BUILDERS.filter((name) => name !== 'prebuilt').sort(),
    );
    const roots = [await builderRoot(), await builderRoot()];
    const pkgs = copyRecipes();
    const built = [];
    for (const root of roots) built.push(await root.json('batch', pkgs));
    t.same(await roots[1].json('list', '--all'), await roots[0].json('list', '--all'));
    await roots[0].ok('batch', '--check', pkgs);
    for (const [names, script, output] of checks) {
      const packages = names.map((name) => built[0].find((each) => each.name === name)?.fullName ?? name);
      const result = await roots[0].try(
        ['run', ...['dash', ...packages].flatMap((name) => ['-p', name]), 'sh', '-c', script],
        { cwd: scratch() },
      );
      t.match(result.stdout, output, names[0], { stderr: result.stderr });
    }
  },
);
