/** What goes into a container image, and what may never be replaced by one. */
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { fails, TestRoot, tool } from '../support/cli';
import { openImage, project } from '../support/containers';
import { addPackage } from '../support/packages';

const root = new TestRoot();
t.before(() => addPackage(root, { name: 'tool', files: { 'out/bin/tool': '#!/bin/sh\n', 'out/share/tool/big': 'x' } }));

async function pack(file, name = 'image.tar') {
  const output = join(dirname(file), name);
  return { ...(await root.try(['pack', file, '--format', 'oci', '-o', output])), source: `oci-archive:${output}` };
}

t.test('an image has any uid, a stop signal, a health check and annotations', async (t) => {
  const { source } = await pack(
    project(`packages = ["tool"]
[system.users.app]
uid = 65532
[image]
command = ["tool"]
user = "app"
stop-signal = "quit"
annotations = { "org.opencontainers.image.source" = "a \\"b\\"" }
healthcheck = { command = ["tool", "--check"], interval = "30s", retries = 2 }`),
  );
  t.match(openImage(source).read('/etc/passwd'), /^app:x:65532:65532:/m);
  const raw = (...flags) => JSON.parse(tool(['skopeo', 'inspect', '--raw', ...flags, source]));
  t.strictSame(raw().annotations, { 'org.opencontainers.image.source': 'a "b"' });
  hasFields(t, raw('--config').config, {
    StopSignal: 'SIGQUIT',
    Healthcheck: { Test: ['CMD', 'tool', '--check'], Interval: 30e9, Retries: 2 },
  });
});

t.test('files are left out only by a pattern, or with a note', async (t) => {
  const files = { 'a.py': '', 'a.pyc': '', 'tests/b.py': '', 'lib/tests/c.py': '', '.git/config': '' };
  const file = project(
    `packages = ["tool"]
[image]
command = ["tool"]
exclude = ["/usr/share/tool"]
[[files]]
source = "."
destination = "/app"
exclude = ["*.pyc", "/app/tests", "image.toml", "image.lock", "*.log"]`,
    files,
  );
  await pack(file);
  const { stderr, source } = await pack(file);
  const paths = [...openImage(source).rights.keys()];
  t.strictSame(
    paths.filter((path) => path.startsWith('/app/')).sort(),
    ['a.py', 'lib', 'lib/tests', 'lib/tests/c.py'].map((name) => `/app/${name}`),
  );
  t.strictSame(
    paths.filter((path) => path.includes('share/tool')),
    [],
  );
  t.match(stderr, /left out \S+\/\.git; name it in `exclude`/);
  t.match(stderr, /left out \S+\/image\.tar; it is the output/);
  t.match(stderr, /:8: \*\.log matches nothing to leave out/);
});

t.test('no output replaces an input', async (t) => {
  const file = project('packages = ["tool"]\n[[files]]\nsource = "src"\ndestination = "/app"', { 'src/main': 'mine' });
  fails(t, await pack(file, 'image.toml'), /the output is one of its inputs/);
  fails(t, await pack(file, 'image.lock'), /the output is one of its inputs/);
  fails(t, await pack(file, 'src/main'), /the output is a file of its input \S+src/);
  t.equal(readFileSync(join(dirname(file), 'src/main'), 'utf8'), 'mine');
  fails(t, await root.try(['sbom', file, '-o', file]), /the output is one of its inputs/);
});

t.test('a fault in the new keys is named with its line', async (t) => {
  for (const [text, message] of [
    ['[image]\nstop-signal = "SIGNONE"', /:3: image\.stop-signal must be a signal/],
    ['[image]\nhealthcheck = { command = ["tool"], interval = "often" }', /:3: image\.healthcheck\.interval must be/],
    ['[image]\nexclude = ["usr/share"]', /:3: usr\/share is neither a name nor an absolute path/],
    ['[system.etc]\ntoken = { secret-file = "/root/token" }', /:3: only a booted system can read \/root\/token/],
  ])
    fails(t, await pack(project(`packages = ["tool"]\n${text}`)), message);
  for (const [text, message] of [
    ['mount = "/etc"\nsize = "1G"', /:2: \/etc cannot be a partition/],
    ['mount = "/var"\nsize = "1M"', /:3: a partition needs at least 32M/],
    ['mount = "/var"\nsize = "1G"\n[[partitions]]\nmount = "/var/"\nsize = "1G"', /:5: .* for \/var already/],
  ]) {
    const file = project(`[[partitions]]\n${text}`);
    fails(t, await root.try(['pack', file, '-o', join(dirname(file), 'disk')]), message);
  }
});
