import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { hasFields } from '../support/assert';
import { scratch, TestRoot, tool } from '../support/cli';

const { openStore, RopkgError } = require(ownFile('dist/library.js'));

/** A static program, so that nothing has to come from Debian. It echoes its input, and exits with its count of words. */
function builtTree() {
  const folder = scratch();
  const source = `#include <stdio.h>
    #include <stdlib.h>
    int main(int count, char **words) {
      for (int c; (c = getchar()) != EOF;) putchar(c);
      fprintf(stderr, "%s %s", words[count - 1], getenv("GREETING"));
      return count - 1;
    }`;
  tool(['gcc', '-static', '-x', 'c', '-o', join(makeFolder(join(folder, 'bin')), 'parrot'), '-'], { input: source });
  return folder;
}

const tree = builtTree();

t.test('package and run', async (t) => {
  const root = new TestRoot();
  const store = openStore({ root: root.path });
  const named = { name: 'parrot', version: '1.2', summary: '--json' };
  hasFields(t, await store.package(tree, { ...named, dryRun: true }), { added: [{ name: 'parrot' }] });
  t.strictSame(store.list(), []);
  const made = await store.package(tree, named);
  t.strictSame(made, {
    generation: 1,
    fullName: store.list()[0].fullName,
    added: store.list(),
    removed: [],
    changed: [],
  });
  t.equal(store.list()[0].summary, '--json');
  t.strictSame(await store.run(['parrot', '-x', '$HOME'], { input: 'é\n', env: { GREETING: 'hi' } }), {
    status: 2,
    signal: null,
    stdout: 'é\n',
    stderr: '$HOME hi',
  });
  await t.rejects(store.run(['parrot'], { packages: ['Not A Name'] }), { message: /Not A Name/ });
  await t.rejects(store.run('parrot'), { code: 'usage', message: /the command must be a list/ });
  await t.rejects(store.package(tree, { dryrun: true }), { code: 'usage', message: /no option dryrun/ });
  const failure = await store.package(join(tree, 'absent')).catch((error) => error);
  hasFields(t, [failure instanceof RopkgError, failure.code], [true, 'not-found']);
});

t.test('add, lock, run and pack in a project', async (t) => {
  const root = new TestRoot();
  const events = new Set();
  const store = openStore({ root: root.path, onProgress: ({ type }) => events.add(type) });
  const project = scratch();
  const file = join(project, 'ropkg.toml');
  const lock = join(project, 'ropkg.lock');
  await t.rejects(store.add([tree], { project }), { code: 'not-found', message: /no ropkg\.toml in or above/ });
  writeFileSync(file, 'view = "host"\n[tasks]\nparrot = "echo the task"\n');
  const added = await store.add([tree], { project, name: 'parrot', version: '1' });
  hasFields(t, added, { lock, generation: undefined, commands: ['parrot'], asked: [{ name: 'parrot' }] });
  t.strictSame(store.list(), [], 'the root is as it was');
  hasFields(t, await store.run(['parrot'], { project, locked: true }), { status: 0, stdout: 'the task\n' });
  hasFields(t, await store.run(['parrot', 'a'], { project, tasks: false }), { status: 1, stdout: '' });

  hasFields(t, await store.lock(project, { check: true }), { lock, changed: [] });
  writeFileSync(file, readFileSync(file, 'utf8').replace('version = "1"', 'version = "2"'));
  await t.rejects(store.lock(file, { check: true }), { message: /parrot|ropkg\.lock/ });
  hasFields(t, await store.lock(file), { changed: [{ from: { version: '1' }, to: { version: '2' } }] });

  const output = join(scratch(), 'image.tar');
  const packed = await store.pack(file, { output, format: 'oci', locked: true });
  hasFields(t, packed, { path: output, format: 'oci', packages: 1 });
  t.equal(JSON.parse(tool(['tar', '-xOf', output, '--no-anchored', 'index.json'])).manifests[0].digest, packed.digest);
  t.ok(events.has('phase'), 'progress comes through');
});

t.test('publish, and promote from one repository to another', async (t) => {
  const owner = new TestRoot();
  const signingKey = (await owner.ok('key', '--secret')).trim();
  const key = (await owner.ok('key')).trim();
  const store = openStore({ root: scratch() });
  const { fullName } = await store.package(tree, { name: 'parrot', version: '1' });
  const [staging, production] = [join(scratch(), 'staging'), join(scratch(), 'production')];
  const expected = { key, serial: 1, published: [fullName], added: [fullName] };
  t.strictSame(await store.publish(staging, ['parrot'], { signingKey }), expected);
  await t.rejects(store.publish(staging, ['parrot']), { message: /key/ });
  const fresh = openStore({ root: scratch() });
  t.strictSame(await fresh.publish(production, ['parrot=1'], { signingKey, from: staging }), expected);
  hasFields(t, await fresh.install(['parrot'], { repository: { url: production, key } }), { added: [{ fullName }] });
});

t.test('a signal ends the work', async (t) => {
  const root = new TestRoot();
  const stopping = new AbortController();
  const server = createServer(() => stopping.abort(new Error('enough')));
  await new Promise((listening) => server.listen(0, '127.0.0.1', listening));
  t.teardown(() => server.close());
  const url = `http://127.0.0.1:${server.address().port}/tool-1.0.tar.gz`;
  await t.rejects(openStore({ root: root.path }).add([url], { signal: stopping.signal }), { message: 'enough' });
  t.notOk(existsSync(root.systemFile));
});
