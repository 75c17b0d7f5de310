/** An install checks the BLAKE3 of a manifest that has one. A lock rests on the SHA-256 alone. */
import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { withFile } from '../../base/fs/files';
import { blake3OfFile, sha256 } from '../../base/hash';
import { findSeal, seal } from '../../store/seal';
import { fails, scratch, TestRoot, tool } from '../support/cli';
import { makeDeb, offlineRoot } from '../support/debs';
import { addPackage, noise } from '../support/packages';

const b3sum = (path) => tool(['b3sum', '--no-names', path]).trim();
const proofOf = (root, manifest) => findSeal(statSync(root.image(manifest.fullName)), manifest)?.proof;

t.test('the digest is that of b3sum', async (t) => {
  for (const size of [0, 1, 1024, 1025, 131_071, 3 * 2 ** 20 + 77]) {
    const path = join(scratch(), 'file');
    writeFileSync(path, noise(size));
    t.equal(await blake3OfFile(path), b3sum(path), `${size} bytes`);
  }
});

t.test('an import records it, and an install goes by it', async (t) => {
  const source = offlineRoot();
  await source.ok(
    'import',
    makeDeb({ name: 'data', files: { 'usr/share/data': { content: noise(3e6), mode: 0o644 } } }),
  );
  const { fullName } = await source.json('info', 'data');
  const manifest = JSON.parse(readFileSync(source.manifest(fullName), 'utf8'));
  t.equal(manifest.blake3, b3sum(source.image(fullName)));
  const { folder, flags } = await source.mirror();
  const client = new TestRoot();
  await client.ok('install', ...flags, 'data');
  t.equal(proofOf(client, manifest), 'blake3');
  await client.ok('verify');
  t.equal(proofOf(client, manifest), 'sha256');

  writeFileSync(join(folder, `pkg/${fullName}.squashfs`), 'x', { flag: 'r+' });
  fails(t, await new TestRoot().try(['install', ...flags, 'data']), /its SHA-256 differs from the signed index/);
});

t.test('a wrong BLAKE3 does no harm to an image with the right SHA-256', async (t) => {
  const source = new TestRoot();
  const manifest = await addPackage(source, { name: 'tool', blake3: sha256('something else') });
  const client = new TestRoot();
  await client.ok('install', ...(await source.mirror()).flags, 'tool');
  t.equal(proofOf(client, manifest), 'sha256');
});

t.test("a publisher cannot pass other bytes off under a lock's SHA-256", async (t) => {
  const source = new TestRoot();
  const honest = await addPackage(source, { name: 'tool', files: { 'out/data': noise(5000, 1) } });
  const { folder, key } = await source.mirror();
  const file = join(scratch(), 'app.toml');
  writeFileSync(file, `packages = ["tool"]\n[repositories.team]\nurls = ["${folder}"]\nkey = "${key}"\n`);
  await new TestRoot().ok('lock', file);

  const liar = new TestRoot();
  const other = await addPackage(liar, { name: 'tool', files: { 'out/data': noise(5000, 2) } });
  const image = liar.image(other.fullName);
  const forged = { ...honest, blake3: b3sum(image) };
  writeFileSync(liar.manifest(other.fullName), JSON.stringify(forged));
  withFile(image, 'r', (fd) => seal(fd, forged, 'this-boot'));
  const victim = new TestRoot();
  await victim.ok('install', ...(await liar.mirror()).flags, 'tool');
  fails(t, await victim.try(['apply', '--locked', file]), /has signed a SHA-256 that its image does not have/);
});
