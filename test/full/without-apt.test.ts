import t from 'tap';
import { silent } from '../../base/events';
import { debianArchive, HOST_KEYRING } from '../../debian/archive/debian';
import { DirectClient } from '../../debian/archive/direct/client';
import { DEFAULT_SUITE } from '../../debian/archive/usual-suite';
import { AptIndex } from '../../debian/index/apt-index';
import { HOST_ARCH } from '../../store/names';
import { aptSources } from '../support/apt-sources';
import { scratch, tool } from '../support/cli';

t.test("every name in Debian's archive has the candidate that apt gives it", async (t) => {
  const archive = debianArchive(HOST_ARCH, undefined, () => DEFAULT_SUITE);
  const client = new DirectClient(scratch(), HOST_ARCH, archive);
  const index = await AptIndex.open(client, { refresh: false, strict: true, report: silent });
  const ours = new Set(index.names().map((name) => `${name} ${index.named(name)[0].version}`));
  index.close();

  const lines = archive.sources.map(
    ({ uri, suite, components }) => `deb [signed-by=${HOST_KEYRING}] ${uri} ${suite} ${components.join(' ')}`,
  );
  const options = { env: { ...process.env, ...aptSources(...lines) } };
  const flags = ['-o', 'Dir::State::status=/dev/null', '-o', 'Acquire::GzipIndexes=false'];
  tool(['apt-get', ...flags, '-qq', 'update'], options);
  const stanzas = tool(['apt-cache', ...flags, 'dumpavail'], options).matchAll(/^Package: (\S+).*?^Version: (\S+)/gms);
  const theirs = [...stanzas].map(([, name, version]) => `${name} ${version}`);
  t.ok(theirs.length > 50_000, `${theirs.length} names`);
  t.equal(ours.size, theirs.length);
  t.strictSame(
    theirs.filter((each) => !ours.has(each)),
    [],
  );
});
