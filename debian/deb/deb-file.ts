/** Opens the two archives inside a .deb file, as deb(5) lays them out. */
import { closeSync, fstatSync, openSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { readAt } from '../../base/fs/files';
import { CODECS, Decoder } from '../../squashfs/decoder';
import { showName } from './tar';

const MAGIC = '!<arch>\n';
const HEADER_SIZE = 60;
const MAX_MEMBERS = 100;

interface ArMember {
  name: string;
  start: number;
  size: number;
}

function* arMembers(fd: number): Generator<ArMember> {
  const total = fstatSync(fd).size;
  for (let at = MAGIC.length, count = 0; at < total && count < MAX_MEMBERS; count++) {
    const header = readAt(fd, at, HEADER_SIZE).toString('latin1');
    const start = at + HEADER_SIZE;
    const size = Number(/^(\d+) *`\n$/.exec(header.slice(48))?.[1]);
    if (start > total || start + size > total)
      throw new RopkgError('damaged', 'its archive is damaged: unexpected end of file');
    if (Number.isNaN(size)) throw new RopkgError('damaged', 'its archive is damaged: a part has no valid header');
    yield { name: header.slice(0, 16).replace(/\/? *$/, ''), start, size };
    at = start + size + (size % 2);
  }
}

function findPart(fd: number, part: string): ArMember {
  const members = arMembers(fd);
  const first = readAt(fd, 0, MAGIC.length).toString('latin1') === MAGIC ? members.next().value : undefined;
  if (first?.name !== 'debian-binary') throw new RopkgError('damaged', 'it is not a Debian format archive');
  const version = readAt(fd, first.start, Math.min(first.size, 16)).toString('latin1');
  if (!version.startsWith('2.'))
    throw new RopkgError('invalid', `it has the format ${showName(version.trim())}, and only 2.x is known`);
  for (const member of members) if (member.name.startsWith(part)) return member;
  throw new RopkgError('damaged', `its archive is damaged: it has no ${part}`);
}

/** The part is decompressed into the file `output`, or else into memory. */
export async function withPart<Result>(
  file: string,
  part: 'control.tar' | 'data.tar',
  output: string | undefined,
  use: (tar: Decoder) => Promise<Result>,
): Promise<Result> {
  const fd = openSync(file, 'r');
  let decoder: Decoder | undefined;
  try {
    const { name, start, size } = findPart(fd, part);
    const codec = CODECS.find((ending) => part + ending === name);
    if (codec === undefined) throw new RopkgError('invalid', `its part ${showName(name)} has an unknown compression`);
    decoder = new Decoder(codec, { fd, start, size }, output);
    return await use(decoder);
  } finally {
    decoder?.close();
    closeSync(fd);
  }
}
