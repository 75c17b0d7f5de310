import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { ownFile } from '../../base/home';
import pinned from '../../hermetic/wrapper/pinned.json';

/** Each may import only from those before it. */
const LAYERS = [
  'base',
  'squashfs',
  'store',
  'mirror',
  'fuse',
  'sandbox',
  'triggers',
  'hermetic',
  'debian',
  'builder',
  'system',
  'initrd',
  'machine',
  'pack',
  'library',
  'cmd',
];

const sources = LAYERS.flatMap((layer) =>
  readdirSync(ownFile(layer), { recursive: true }).map((file) => join(layer, file)),
)
  .filter((path) => path.endsWith('.ts'))
  .map((path) => ({ path, text: readFileSync(ownFile(path), 'utf8') }));
const level = (path) => LAYERS.indexOf(path.split('/')[0]);

t.test('imports run one way', async (t) => {
  const edges = sources.flatMap(({ path, text }) =>
    [...text.matchAll(/(?:from |require\()'(\.[^']+)'/g)].map(([, target]) => [path, join(dirname(path), target)]),
  );
  t.ok(edges.length > 100);
  t.same(
    edges.filter(([from, to]) => level(to) > level(from)),
    [],
  );
});

t.test('only cmd prints', async (t) => {
  const printing = sources.filter(
    ({ path, text }) => !path.startsWith('cmd/') && /\bconsole\.(log|error|warn|info)|process\.std(out|err)/.test(text),
  );
  t.same(
    printing.map(({ path }) => path),
    [],
  );
});

t.test('the pinned wrappers were made from the source that is here', async (t) => {
  t.equal(pinned.source, sha256(readFileSync(ownFile('hermetic/wrapper/wrapper.c'))), 'run `make wrappers`');
});
