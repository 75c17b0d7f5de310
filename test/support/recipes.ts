import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { stringify } from 'smol-toml';
import { makeFolder } from '../../base/fs/files';
import { BASE_TOOLS } from '../../builder/recipe/builders';
import { rootWith } from './debs';

export const C = ['gcc', 'libc6-dev'];

export function writeFiles(folder, files) {
  for (const [path, text] of Object.entries(files)) {
    makeFolder(dirname(join(folder, path)));
    writeFileSync(join(folder, path), text);
  }
  return folder;
}

/** Writes a recipe with the steps builder. `script` is its one step; `tree` has the files beside it, with src/ as its source. */
export function writeRecipe(recipeSet, { script = undefined, tree = {}, ...fields }) {
  const folder = join(recipeSet, fields.name);
  const source = Object.keys(tree).some((path) => path.startsWith('src/')) && { source: { path: 'src' } };
  const recipe = {
    version: '1.0',
    builder: 'steps',
    ...(script && { steps: [['sh', '-ec', `out=$DESTDIR$PREFIX; mkdir -p $out/bin $out/lib; ${script}`]] }),
    ...source,
    ...fields,
  };
  return writeFiles(folder, { ...tree, 'build.toml': stringify(recipe) });
}

/** The text of files of a package, by their paths below its prefix. */
export function contentOf(root, name, ...paths) {
  return root.ok('run', '-p', name, '-p', 'coreutils', 'cat', ...paths.map((path) => `/usr/${path}`));
}

export function writeLibrary(recipeSet, answer) {
  const tree = {
    'src/answer.c': `int answer(void) {\n  return ${answer};\n}\n`,
    'src/answer.h': 'int answer(void);\n',
  };
  const script =
    'cc $CFLAGS -shared -fPIC -Wl,-soname,libanswer.so.1 answer.c -o $out/lib/libanswer.so.1; ln -s libanswer.so.1 $out/lib/libanswer.so; install -D answer.h $out/include/answer.h';
  return writeRecipe(recipeSet, {
    name: 'libanswer',
    deps: C,
    tree,
    script,
    split: [{ name: 'libanswer-dev', paths: ['include', 'lib/*.so'] }],
  });
}

export function writeProgram(recipeSet, name = 'ask') {
  const tree = {
    'src/main.c':
      '#include <answer.h>\n#include <stdio.h>\nint main(void) {\n  printf("%d\\n", answer()); // the line that asks\n}\n',
  };
  return writeRecipe(recipeSet, {
    name,
    deps: [...C, 'libanswer-dev'],
    tree,
    script: `cc $CFLAGS main.c -lanswer -o $out/bin/${name}`,
  });
}

/** A root that has the tools already, so that they need not be converted again. */
export async function builderRoot(...more) {
  return rootWith(...BASE_TOOLS, ...C, ...more);
}
