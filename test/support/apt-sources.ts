/** Stand-ins for the host's apt sources. */
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { makeFolder } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { HOST_ARCH } from '../../store/names';
import { scratch } from './cli';

/** The environment in which the host has just these sources. With none, nothing asks the network about Debian. */
export function aptSources(...lines) {
  const folder = scratch();
  writeFileSync(join(folder, 'sources.list'), lines.map((line) => `${line}\n`).join(''));
  writeFileSync(
    join(folder, 'apt.conf'),
    `Dir::Etc::SourceList "${folder}/sources.list";\nDir::Etc::SourceParts "/dev/null";\n` +
      `Dir::State::Lists "${dirname(makeFolder(join(folder, 'lists/partial')))}";\n` +
      `Dir::Cache "${folder}";\n#clear APT::Update::Post-Invoke;\n#clear APT::Update::Post-Invoke-Success;\n`,
  );
  return { APT_CONFIG: join(folder, 'apt.conf'), ROPKG_DEBIAN_CACHE: join(folder, 'cache') };
}

/** Writes only the indexes of an archive, laid out as `debian`, `ubuntu` or `flat`, and returns its line for apt. */
export function writeIndexes(folder, packages, { layout = 'debian', contents = true } = {}) {
  const stanzas = packages.map(({ files, ...fields }) => {
    const defaults = {
      Version: '1.0',
      Architecture: HOST_ARCH,
      Description: 'a sample',
      Filename: 'a.deb',
      Size: 2000,
    };
    return Object.entries({ Package: '', ...defaults, SHA256: sha256(JSON.stringify(fields)), ...fields })
      .map((pair) => `${pair.join(': ')}\n`)
      .join('');
  });
  const indexes = { [layout === 'flat' ? 'Packages' : `main/binary-${HOST_ARCH}/Packages`]: stanzas.join('\n') };
  for (const { Package, Architecture, files = [] } of contents ? packages : []) {
    const name = layout === 'debian' ? `main/Contents-${Architecture ?? HOST_ARCH}` : `Contents-${HOST_ARCH}`;
    indexes[name] = (indexes[name] ?? '') + files.map((path) => `${path.padEnd(40)} utils/${Package}\n`).join('');
  }
  const suite = layout === 'flat' ? folder : join(folder, 'dists/test');
  let release = `Date: ${new Date().toUTCString()}\nArchitectures: all ${HOST_ARCH}\nSHA256:\n`;
  for (const [name, text] of Object.entries(indexes)) {
    const bytes = Buffer.from(text);
    const packed = gzipSync(text);
    makeFolder(dirname(join(suite, name)));
    writeFileSync(join(suite, `${name}.gz`), packed);
    release += ` ${sha256(bytes)} ${bytes.length} ${name}\n ${sha256(packed)} ${packed.length} ${name}.gz\n`;
  }
  writeFileSync(join(suite, 'Release'), release);
  return `deb [trusted=yes] file:${folder} ${layout === 'flat' ? './' : 'test main'}`;
}
