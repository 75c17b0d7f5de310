/** Writes .deb files byte by byte. dpkg-deb, tar and gzip would put their own versions' habits into the names. */
import { createHash } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join, posix } from 'node:path';
import { gzipSync } from 'node:zlib';

export const digestOf = (bytes) => createHash('sha256').update(bytes).digest('hex');

function tarMember(path, { type, mode, content = '', target = '' }) {
  const body = Buffer.from(content);
  const header = Buffer.alloc(512);
  const putNumber = (value, at, width) => header.write(value.toString(8).padStart(width - 1, '0'), at);
  if (Buffer.byteLength(path) > 97) throw new Error(`${path} is too long for a tar header`);
  header.write(`./${path}`);
  putNumber(mode, 100, 8);
  putNumber(0, 108, 8);
  putNumber(0, 116, 8);
  putNumber(body.length, 124, 12);
  putNumber(1_000_000_000, 136, 12);
  header.write(`${' '.repeat(8)}${type}${target}`, 148);
  header.write('ustar  ', 257);
  header.write('root', 265);
  header.write('root', 297);
  const checksum = header.reduce((sum, byte) => sum + byte, 0);
  header.write(`${checksum.toString(8).padStart(6, '0')}\0`, 148);
  return Buffer.concat([header, body, Buffer.alloc(-body.length & 511)]);
}

function memberOf(value) {
  if (value.symlink) return { type: '2', mode: 0o777, target: value.symlink };
  if (value.hardLink) return { type: '1', mode: 0o755, target: `./${value.hardLink}` };
  if (value.pipe) return { type: '6', mode: 0o644 };
  const content = value.content ?? value;
  const isProgram = Buffer.isBuffer(content) || content.startsWith('#!');
  return { type: '0', mode: value.mode ?? (isProgram ? 0o755 : 0o644), content };
}

function tar(files) {
  const members = new Map();
  const addFolder = (path) => {
    if (path === '.') return;
    addFolder(posix.dirname(path));
    members.set(`${path}/`, { type: '5', mode: 0o755 });
  };
  for (const [path, value] of Object.entries(files)) {
    addFolder(posix.dirname(path));
    members.set(path, memberOf(value));
  }
  return Buffer.concat([...[...members].map(([path, member]) => tarMember(path, member)), Buffer.alloc(1024)]);
}

function arMember(name, body) {
  const header = `${name.padEnd(16)}${'0'.padEnd(12)}0     0     100644  ${String(body.length).padEnd(10)}\`\n`;
  return Buffer.concat([Buffer.from(header), body, Buffer.from(body.length % 2 ? '\n' : '')]);
}

/** Returns the file's bytes, and the text of its control file. */
export function buildDeb(name, spec, { isPacked = false } = {}) {
  const { files = {}, scripts = {}, ...fields } = spec;
  const all = { Package: name, Version: '1.0', Architecture: 'amd64', Description: 'a sample', ...fields };
  const control = Object.entries(all)
    .map(([key, value]) => `${key}: ${value}\n`)
    .join('');
  const tarMemberOf = (part, tree) =>
    isPacked ? arMember(`${part}.tar.gz`, gzipSync(tar(tree))) : arMember(`${part}.tar`, tar(tree));
  const deb = Buffer.concat([
    Buffer.from('!<arch>\n'),
    arMember('debian-binary', Buffer.from('2.0\n')),
    tarMemberOf('control', { control, ...scripts }),
    tarMemberOf('data', files),
  ]);
  return { control, deb };
}

/**
 * Writes a flat apt repository, and returns the environment in which it stands for the host's sources. A package's
 * `files` and `scripts` map paths to content, `{ content, mode }`, `{ symlink }`, `{ hardLink }` or `{ pipe }`.
 */
export function writeArchive(folder, packages) {
  mkdirSync(folder, { recursive: true });
  const stanzas = Object.keys(packages).map((name) => {
    const { control, deb } = buildDeb(name, packages[name]);
    writeFileSync(join(folder, `${name}.deb`), deb);
    return `${control}Filename: ./${name}.deb\nSize: ${deb.length}\nSHA256: ${digestOf(deb)}\n`;
  });
  const index = stanzas.join('\n');
  const write = (name, text) => writeFileSync(join(folder, name), text);
  write('Packages', index);
  write('Release', `Date: ${new Date().toUTCString()}\nSHA256:\n ${digestOf(index)} ${index.length} Packages\n`);
  write('sources.list', `deb [trusted=yes] file:${folder} ./\n`);
  write('apt.conf', `Dir::Etc::SourceList "${folder}/sources.list";\nDir::Etc::SourceParts "/dev/null";\n`);
  return { APT_CONFIG: join(folder, 'apt.conf'), ROPKG_DEBIAN_CACHE: join(folder, 'cache') };
}
