import { appendFileSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { aptSources } from '../support/apt-sources';
import { scratch, TestRoot } from '../support/cli';
import { makeArchive } from '../support/debs';

t.test('update follows a source that has changed its names, and warns once', async (t) => {
  const folder = scratch();
  const root = new TestRoot();
  const publish = (Version, fields) => {
    makeArchive([{ name: 'tool', Version }], { folder });
    appendFileSync(join(folder, 'Release'), fields);
    // apt tells by the file's time, in whole seconds, whether it is new.
    const time = Date.now() / 1000 + 10 * Version;
    utimesSync(join(folder, 'Release'), time, time);
  };
  root.env = aptSources(`deb [trusted=yes] file:${folder} ./`);
  publish('1', 'Origin: Old\nLabel: one\nSuite: stable\n');
  t.notMatch((await root.try(['import', 'tool'])).stderr, /changed/);
  publish('2', 'Origin: New\nLabel: two\nSuite: stable\n');
  t.match(
    (await root.try(['update'])).stderr,
    `the apt source ${folder} changed its Origin from "Old" to "New" and its Label from "one" to "two"`,
  );
  t.ok((await root.listed()).includes('tool 2'));
  t.notMatch((await root.try(['update'])).stderr, /changed/);
});

t.test('the root of a user namespace imports too', async (t) => {
  const root = new TestRoot();
  root.prefix = ['unshare', '--map-root-user'];
  root.env = aptSources(`deb [trusted=yes] copy:${makeArchive([{ name: 'tool' }]).folder} ./`);
  await root.ok('import', 'tool');
  t.strictSame(await root.listed(), ['tool 1.0']);
});
