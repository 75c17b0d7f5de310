/** After a change in a library, what depends on it is made from its old images. */
import { existsSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { fails, scratch, TestRoot } from '../support/cli';
import { digestOf, writeArchive } from '../support/golden/archive';
import { HERMETIC_PACKAGES, SCRIPT_PACKAGES } from '../support/golden/inputs';
import { noise } from '../support/packages';

const words = (size, seed) => Buffer.from(noise(size, seed).map((byte) => 97 + (byte % 7))).toString();
const small = Array.from({ length: 200 }, (_, n) => [`usr/share/bulk/small-${n}`, words(900 + 31 * n, n % 150)]);

/** Blocks of every kind, and a script whose new first line moves all of its bytes. */
const BULK = {
  Depends: 'dash',
  files: {
    ...Object.fromEntries(small),
    'usr/share/bulk/large': words(700_000, 1),
    'usr/share/bulk/same-as-large': words(700_000, 1),
    'usr/share/bulk/noise': { content: noise(200_000), mode: 0o644 },
    'usr/share/bulk/holes': { content: Buffer.concat([Buffer.alloc(200_000), noise(10)]), mode: 0o644 },
    'usr/share/bulk/empty': '',
    'usr/share/bulk/doomed': words(70_000, 2),
    'usr/bin/long-script': `#!/bin/sh\n${words(200_000, 3)}`,
  },
  scripts: { postinst: '#!/bin/sh\nset -e\nmv /usr/share/bulk/doomed /usr/share/bulk/moved\n' },
};
const DEPENDENTS = { ...HERMETIC_PACKAGES, ...SCRIPT_PACKAGES, bulk: BULK };
const NAMES = Object.keys(DEPENDENTS);

/** Every package depends on `floor`. `libc6` and `dash` move with it, so the names inside the files change in length. */
function archiveWith(version) {
  const packages = { floor: { Version: version } };
  for (const [name, spec] of Object.entries(DEPENDENTS))
    packages[name] = { ...spec, Depends: [spec.Depends, 'floor'].filter(Boolean).join(', ') };
  for (const name of ['libc6', 'dash']) packages[name].Version = version;
  const folder = scratch();
  const dropUnchanged = () => {
    for (const name of NAMES) if (!packages[name].Version?.includes(version)) rmSync(join(folder, `${name}.deb`));
  };
  return { env: writeArchive(folder, packages), dropUnchanged };
}

async function importFrom({ env }, root = new TestRoot()) {
  root.env = env;
  await root.ok('import', ...NAMES);
  return root;
}

/** The digests of the images and manifests that `wanted` has, as `root` has them. */
const filesOf = (root, wanted = root) =>
  wanted.stored().map((name) => `${name} ${digestOf(readFileSync(join(root.images, name)))}`);

t.test('it gives the bytes of a fresh import with no .deb, again and again', async (t) => {
  const root = await importFrom(archiveWith('1.0'));
  for (const version of ['1.0+a-much-longer-version1', '2.5']) {
    const fresh = await importFrom(archiveWith(version));
    const lacking = archiveWith(version);
    lacking.dropUnchanged();
    await importFrom(lacking, root);
    t.strictSame(filesOf(root, fresh), filesOf(fresh), version);
    await root.ok('gc', '--keep', '1');
    t.strictSame(root.stored(), fresh.stored(), 'the old images are no longer needed');
  }
  const records = join(root.cache, 'shipped');
  t.equal(readdirSync(records).length, NAMES.length + 1);
  await root.ok('remove', ...NAMES);
  await root.ok('gc', '--keep', '1');
  t.strictSame(readdirSync(records), [], 'gc deletes the record with its image');
});

t.test('a damaged image or record is passed over, and the .deb is needed again', async (t) => {
  const fresh = await importFrom(archiveWith('2.5'));
  const harms = {
    image: (root, { fullName }) => writeFileSync(root.image(fullName), 'x', { flag: 'r+' }),
    record: (root, { deb }) => truncateSync(join(root.cache, 'shipped', deb.sha256), 300),
  };
  for (const [what, harm] of Object.entries(harms)) {
    const root = await importFrom(archiveWith('1.0'));
    const { fullName } = await root.json('info', 'bulk');
    harm(root, JSON.parse(readFileSync(root.manifest(fullName), 'utf8')));
    const lacking = archiveWith('2.5');
    lacking.dropUnchanged();
    root.env = lacking.env;
    fails(t, await root.try(['import', ...NAMES]), /bulk/);
    await importFrom(archiveWith('2.5'), root);
    t.strictSame(filesOf(root, fresh), filesOf(fresh), what);
    t.ok(existsSync(root.image(fullName)));
  }
});
