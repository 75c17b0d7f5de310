import { readFileSync } from 'node:fs';
import t from 'tap';
import { hideSecrets } from '../../base/debug';
import { ownFile } from '../../base/home';
import { TestRoot } from '../support/cli';
import { makeArchive, offlineRoot } from '../support/debs';
import { addPackage } from '../support/packages';
import { serveFolder } from '../support/server';

let mirror;
t.before(async () => {
  const source = new TestRoot();
  await addPackage(source, { name: 'tool' });
  mirror = await source.mirror();
});

const refuse = ({ response }) => response.writeHead(500, { 'content-length': 0 }).end();

for (const [how, program] of [
  ['packed', ownFile('bin/ropkg')],
  ['from source', ownFile('scripts/ropkg-dev')],
]) {
  t.test(`${how}, a failing mirror shows each request and a trace into the TypeScript`, async (t) => {
    const server = await serveFolder(t, mirror.folder, refuse);
    const root = Object.assign(new TestRoot(), { program, env: { ROPKG_DEBUG: '1' } });
    const url = server.url.replace('//', '//deploy:s3cret@');
    const { status, stderr } = await root.try(['install', '--repo', url, '--key', mirror.key, 'tool']);
    t.equal(status, 1);
    t.equal(stderr.match(/^debug [\d.]+ request: GET http:\/\/127\S+\/index: 500\b/gm)?.length, server.log.length);
    t.notMatch(stderr, /s3cret/);
    const [, file, line] = /^ +at .*?\(?(\/\S+\.ts):(\d+):\d+/m.exec(stderr.split('caused by: ').at(-1));
    t.match(readFileSync(file, 'utf8').split('\n')[line - 1], /new \w*Error\(/, 'the line that made the first error');
  });
}

t.test('--verbose shows locks, phases and child processes, before or after the verb', async (t) => {
  const root = new TestRoot();
  const { stderr } = await root.try(['--verbose', 'install', ...mirror.flags, 'tool']);
  t.match(stderr, /^debug [\d.]+ lock: exclusive "store" in \S+\/lock: taken \(\d+ ms\)$/m);
  t.match(stderr, /^debug [\d.]+ phase: Downloading \d+ bytes: ended \(\d+ ms\)$/m);
  const { sources } = makeArchive([{ name: 'tool' }]);
  const failed = await offlineRoot().try(['import', '--verbose', '--sources', sources, 'no-such-package']);
  t.match(failed.stderr, /^debug [\d.]+ process: (\d+) starts: \S+\/(apt-\w+) .* process: \1 ends: \2: status 0/ms);
  t.equal((await root.try(['list'], { env: { ROPKG_DEBUG: '0' } })).stderr, '');
});

t.test('secrets are hidden', async (t) => {
  for (const [text, shown] of [
    ['GET https://me:p@ss@host/a@b', 'GET https://***@host/a@b'],
    ['redis://:secret@host', 'redis://***@host'],
    ['https://host/x?X-Amz-Signature=abc&page=2', 'https://host/x?X-Amz-Signature=***&page=2'],
    ['authorization: Bearer abcdefgh123', 'authorization: Bearer ***'],
    ['/ro/.view/a/@ and me@example.org', '/ro/.view/a/@ and me@example.org'],
  ])
    t.equal(hideSecrets(text), shown);
});
