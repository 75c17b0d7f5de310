import { join } from 'node:path';
import t from 'tap';
import { moveSplit } from '../../builder/recipe/destdir';
import { PackageTree } from '../../hermetic/tree';
import { scratch } from '../support/cli';

const FILES = ['share/a-b', 'share/a/b', 'share/a/c/b', 'share/.hidden', 'share/x*', 'share/line\nbreak'];

/** The files that a split with this path takes. */
function taken(path) {
  const main = new PackageTree(join(scratch(), 'main'));
  const part = main.scratchTree();
  for (const file of FILES) main.write(`out/${file}`, '');
  moveSplit(main, part, { name: 'part', paths: [path] });
  return [...part.files()].map(([each]) => each.slice('out/'.length));
}

t.test('no wildcard matches a slash, and a folder moves with all that is in it', async (t) => {
  for (const path of ['share/a?b', 'share/a[!x]b', 'share/a[+-9]b']) t.strictSame(taken(path), ['share/a-b'], path);
  t.strictSame(taken('share/*/b'), ['share/a/b']);
  t.strictSame(taken('share/?'), ['share/a/b', 'share/a/c/b']);
  t.strictSame(taken('share/*'), FILES);
  t.strictSame(taken('share/?\\*'), ['share/x*']);
  t.strictSame(taken('share/?[.*]'), ['share/x*']);
});

t.test('a path that is malformed or matches nothing is an error', async (t) => {
  t.throws(() => taken('share/[[:word:]]'), { code: 'invalid', message: /of the split part is not a valid pattern$/ });
  t.throws(() => taken('share/a?c'), { code: 'invalid', message: /of the split part matches nothing/ });
});
