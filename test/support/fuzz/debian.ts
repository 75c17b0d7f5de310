import assert from 'node:assert/strict';
import { statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { allows, parseFields, toDeb } from '../../../debian/deb/control';
import { unpack } from '../../../debian/deb/unpack';
import { scratch } from '../cli';
import { mutate } from '../random';
import { bytesOf, fuzz, mutateText, several } from './engine';

const CONTROL = `Package: app
Version: 1:2.0~rc1-3
Architecture: all
Pre-Depends: base (>= 1.0)
Depends: lib:any (<< 2:1) | other (=1),
 third ( >> 0 )
Provides: virtual (= 1), more
Description: a summary
 A longer text.
`;
const TOKENS = ['\n', '\n ', '\r\n', ' ', '\t', ':', ',', '|', '(', ')', '<', '=', '>=', '9', '~', '\0', '\xff'];

export const fuzzControl = (t, runs) =>
  fuzz(t, {
    runs,
    outcomes: ['read', 'invalid'],
    generate: (random) => mutateText(bytesOf(CONTROL), random, TOKENS),
    parse(bytes) {
      const deb = toDeb(parseFields(bytes.toString()), { sha256: '', size: 0, location: 'it' });
      for (const relation of [...deb.depends.flat(), ...deb.provides]) {
        assert.match(relation.name, /^\S+$/);
        assert.doesNotMatch(relation.version ?? '', /^[<=>]/, 'a part of the operator became the version');
        assert.equal(typeof allows(relation, deb.version), 'boolean');
      }
      return 'read';
    },
  });

const padded = (bytes, unit) => Buffer.concat([bytes, Buffer.alloc((unit - (bytes.length % unit)) % unit)]);

/** One member of a tar file. Its checksum is right even after `change`, so that a reader goes on to the fields. */
export function tarMember({ name = './file', type = '0', link = '', body = '', size = undefined }, change = undefined) {
  let header = Buffer.alloc(512);
  const length = size ?? body.length.toString(8).padStart(11, '0');
  const fields = { 0: name, 100: '0000644', 108: '0000000', 124: length, 156: type, 157: link, 257: 'ustar\x0000' };
  for (const [at, text] of Object.entries(fields)) header.write(text, Number(at), 100, 'latin1');
  if (change) header = Buffer.concat([change(header.subarray(0, 265)), header.subarray(265)], 512);
  const sum = header.fill(' ', 148, 156).reduce((a, b) => a + b);
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
  return Buffer.concat([header, padded(bytesOf(body), 512)]);
}

/** An extended header, which sets a field of the next member. */
export function paxMember(key, value) {
  const record = ` ${key}=${value}\n`;
  const length = record.length + String(record.length + String(record.length).length).length;
  return tarMember({ type: 'x', body: length + record });
}

export function debOf(members, control = [tarMember({ name: './control', body: CONTROL })]) {
  const tar = (parts) => gzipSync(Buffer.concat([...parts, Buffer.alloc(1024)]));
  const files = { 'debian-binary': bytesOf('2.0\n'), 'control.tar.gz': tar(control), 'data.tar.gz': tar(members) };
  const parts = Object.entries(files).flatMap(([name, bytes]) => [
    bytesOf(`${name.padEnd(16)}${'0'.padEnd(12)}0     0     100644  ${String(bytes.length).padEnd(10)}\`\n`),
    padded(bytes, 2),
  ]);
  return Buffer.concat([bytesOf('!<arch>\n'), ...parts]);
}

export async function unpackBytes(bytes, folder = scratch()) {
  writeFileSync(join(folder, 'deb'), bytes);
  return unpack(join(folder, 'deb'), join(folder, 'tree'));
}

const NAMES = ['./', './usr', './usr/bin/a', './bin/a', './usr/bin/b', './etc/c', '/etc/d', './usr/share/e'];
const ODD_NAMES = ['', '..', 'a/../b', 'a\0b', '\xff', 'n'.repeat(300), 'd/'.repeat(2000), 'n'.repeat(5000)];
const ODD_SIZES = ['-1', '1', '1000', 'x', '', '77777777777', '\xff'.repeat(12), `\x80${'\xff'.repeat(11)}`];

function randomMember(random) {
  const name = () => random.pick(random.below(8) ? NAMES : ODD_NAMES).slice(0, 100);
  const type = random.pick([...'000002255167']);
  const plain = { name: name(), type, link: name(), body: type === '0' ? 'content' : '' };
  const odd = random.pick([
    () => tarMember(plain, (header) => mutate(header, random)),
    () => tarMember({ ...plain, size: random.pick(ODD_SIZES) }),
    () => tarMember({ type: random.pick([...'LKxg']), body: random.pick(ODD_NAMES) }),
    () => Buffer.concat([paxMember(random.pick(['path', 'linkpath']), random.pick(ODD_NAMES)), tarMember(plain)]),
    () => Buffer.concat([paxMember('size', random.pick(ODD_SIZES)), tarMember(plain)]),
  ]);
  return random.below(2) ? tarMember(plain) : odd();
}

export function fuzzDebs(t, runs) {
  const folder = scratch();
  return fuzz(t, {
    runs,
    outcomes: ['read', 'invalid', 'damaged'],
    generate(random) {
      const members = () => several(random, 1, 3, () => randomMember(random));
      const deb = debOf(members(), random.below(8) ? undefined : members());
      return random.below(8) ? deb : mutate(deb, random);
    },
    async parse(bytes) {
      const { tree } = await unpackBytes(bytes, folder);
      for (const [path, { source, target = '' }] of tree.entries) {
        assert.ok(!path.split('/').some((part) => ['', '.', '..'].includes(part)), `the path ${path}`);
        assert.ok(!(path + target).includes('\0'), 'a name holds a zero byte');
        for (const { file, start, size } of source ?? []) {
          assert.equal(file, tree.archivePath);
          assert.ok(start + size <= statSync(file).size, 'its content lies past the end');
        }
      }
      return 'read';
    },
  });
}
