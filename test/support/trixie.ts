/**
 * A test file that imports this runs as on a host whose apt sources are those of Debian 13, whatever the real host has.
 * A file whose subject is the host's own apt, dpkg or programs does not import it.
 */
import { lstatSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { makeFolder, writeAtomically } from '../../base/fs/files';
import { debianArchive, HOST_KEYRING } from '../../debian/archive/debian';
import { HOST_ARCH } from '../../store/names';

const SUITE = 'trixie';

// ropkg keeps one set of indexes for each path in APT_CONFIG, so all files share this folder. Other users read it too.
const folder = makeFolder(join(tmpdir(), `ropkg-${SUITE}-sources-${process.getuid()}`));
if (lstatSync(folder).uid !== process.getuid()) throw new Error(`${folder} belongs to another user`);

const { sources, lack } = debianArchive(HOST_ARCH, { name: SUITE }, () => SUITE);
if (lack) throw lack;
// The mirror may be a snapshot, whose Release files have expired.
const lines = sources.map(
  ({ uri, suite }) => `deb [signed-by=${HOST_KEYRING} check-valid-until=no] ${uri} ${suite} main\n`,
);
writeAtomically(join(folder, 'sources.list'), lines.join(''));
writeAtomically(
  join(folder, 'apt.conf'),
  `Dir::Etc::SourceList "${folder}/sources.list";\nDir::Etc::SourceParts "/dev/null";\n` +
    'Dir::Cache::pkgcache "";\nDir::Cache::srcpkgcache "";\n',
);
process.env.APT_CONFIG = join(folder, 'apt.conf');
