/** Rules about the source that the linters cannot state. */
import { readFileSync } from 'node:fs';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import pinned from '../../hermetic/wrapper/pinned.json';
import { tool } from '../support/cli';

const outside = ['test', 'bench', 'scripts'].map((folder) => `:!${folder}`);
const sources = tool(['git', 'ls-files', '--cached', '--others', '--exclude-standard', '*.ts', ...outside], {
  cwd: ownFile(),
})
  .split('\n')
  .filter(Boolean)
  .map((path) => ({ path, text: readFileSync(ownFile(path), 'utf8') }));

const pathsWhere = (isWrong) => sources.filter(isWrong).map(({ path }) => path);

t.test('only cmd prints', async (t) => {
  const printing = pathsWhere(({ text }) => /\bconsole\.(log|error|warn|info)|process\.std(out|err)/.test(text));
  t.ok(sources.length > 300);
  t.strictSame(
    // The library passes on a command's own output, if it is asked to.
    printing.filter((path) => !path.startsWith('cmd/') && path !== 'library/run.ts'),
    [],
  );
});

t.test('every late import goes through lazy, with the type of the module that it loads', async (t) => {
  const throughLazy =
    /lazy(<\w+>)?\(\s*\(\) =>\s*require\(|lazy<typeof import\(('[^']+')\)>\(\s*\(\) =>\s*require\(\2/g;
  t.ok(pathsWhere(({ text }) => text.match(throughLazy)).length > 30);
  t.strictSame(
    pathsWhere(({ text }) => /(?<![.\w])require\('/.test(text.replace(throughLazy, ''))),
    [],
  );
});

t.test('the pinned wrappers were made from the source that is here', async (t) => {
  t.equal(pinned.source, sha256(readFileSync(ownFile('hermetic/wrapper/wrapper.c'))), 'run `make wrappers`');
});
