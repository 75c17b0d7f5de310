import t from 'tap';
import { sha256 } from '../../base/hash';
import { RepositoryFolder } from '../../mirror/publish/folder';
import { publish } from '../../mirror/publish/publish';
import { fullNameOf, HOST_ARCH } from '../../store/names';
import { scratch, TestRoot } from '../support/cli';
import { addPackage } from '../support/packages';
import { serveFolder } from '../support/server';

t.test('among 65,000 packages, one with a closure of 130 takes 3 requests and under 100 KB of metadata', async (t) => {
  const source = new TestRoot();
  const chain = [];
  for (let i = 0; i < 130; i++)
    chain.push(await addPackage(source, { name: `library-number-${i}`, needs: chain.slice(-3) }));
  // The other packages are only listed. Digests do not compress, so the lists are as large as real ones.
  const inherit = Array.from({ length: 65_000 }, (_, i) => {
    const hash = sha256(String(i));
    const identity = {
      name: `lib${hash.slice(0, 6)}-${i}`,
      arch: HOST_ARCH,
      version: `${i % 9}.${i % 31}-1`,
      revision: 1,
      tag: hash.slice(8, 16),
    };
    const bundle = { sha256: sha256(hash), size: 1000 + i };
    return {
      fullName: fullNameOf(identity),
      ...identity,
      summary: `tools for ${hash.slice(16, 40)}`,
      size: i,
      sha256: sha256(`image ${i}`),
      bundle,
      added: 1,
    };
  });
  const folder = new RepositoryFolder(scratch());
  const { key } = await folder.writing(() => publish(source, folder, { report: () => {}, inherit }));

  const server = await serveFolder(t, folder.path);
  t.match(
    await new TestRoot().ok('install', '--repo', server.url, '--key', key, 'library-number-129'),
    /^Installed 130 packages/,
  );
  const metadata = server.log.filter(({ path }) => !path.endsWith('.squashfs'));
  const bytes = metadata.reduce((sum, each) => sum + each.bytes, 0);
  t.equal(metadata.length, 3);
  t.ok(bytes < 100_000, `${bytes} bytes`);
});
