import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { execute, scratch, tool } from '../support/cli';
import { compile } from '../support/debs';
import { markAsMember } from '../support/raid';

process.env.PATH += ':/usr/sbin';
const work = scratch();
const probe = join(work, 'probe');
const MAIN = `#include <fcntl.h>\n#include <stdio.h>\n#include "init.h"
  int main(int argc, char **argv) {
    struct volume found = {0};
    off_t place;
    int fd = open(argv[1], O_RDONLY);
    const char *raid = find_raid(fd, &place);
    if (!raid) identify(fd, &found);
    printf("%s\\n%s\\n%s", raid ?: found.type, found.uuid, found.label);
  }`;
const flags = ['-D_GNU_SOURCE', '-fsanitize=undefined', '-fno-sanitize-recover=all', `-I${ownFile('initrd/init')}`];
writeFileSync(probe, compile(MAIN, ...flags, ownFile('initrd/init/identify.c'), ownFile('initrd/init/util.c')), {
  mode: 0o755,
});

function imageBy(command, megabytes = 64) {
  const image = join(work, 'image');
  writeFileSync(image, '');
  truncateSync(image, megabytes * 2 ** 20);
  tool([...command, image], { input: 'passphrase' });
  return image;
}

const blkid = async (image, tag) =>
  (await execute(['blkid', '--probe', '--no-encoding', '-o', 'value', '-s', tag, image])).stdout.replace(/\n$/, '');

const LUKS = ['cryptsetup', 'luksFormat', '-q', '-d-', '--pbkdf=pbkdf2', '--pbkdf-force-iterations=1000'];
for (const [type, command, megabytes] of [
  ['', ['true']],
  ['ext2', ['mkfs.ext2', '-L', 'sixteen bytes ok']],
  ['ext3', ['mkfs.ext3']],
  ['ext4', ['mkfs.ext4', '-L', 'my root']],
  ['ext4', ['mkfs.ext4', '-O', '^has_journal']],
  ['jbd', ['mke2fs', '-O', 'journal_dev']],
  ['xfs', ['mkfs.xfs', '-L', 'twelve bytes'], 320],
  ['btrfs', ['mkfs.btrfs', '-L', 'l'.repeat(200)], 128],
  ['f2fs', ['mkfs.f2fs', '-l', 'rööt €🌳']],
  ['swap', ['mkswap', '-L', 'spare']],
  ['crypto_LUKS', [...LUKS, '--type=luks1']],
  ['crypto_LUKS', [...LUKS, '--type=luks2', '--label=locked']],
]) {
  t.test(`${command.join(' ').slice(0, 100)}: as blkid`, async (t) => {
    const image = imageBy(command, megabytes);
    const theirs = await Promise.all(['TYPE', 'UUID', 'LABEL'].map((tag) => blkid(image, tag)));
    t.equal(theirs[0], type);
    t.strictSame(tool([probe, image]).split('\n'), theirs);
  });
}

for (const format of ['0.90', '1.0', '1.1', '1.2', 'isw', 'ddf']) {
  t.test(`a member of an array of format ${format} is not taken for the file system in it`, async (t) => {
    const image = markAsMember(imageBy(['mkfs.ext4']), format);
    const type = await blkid(image, 'TYPE');
    t.match(type, /_raid_member$/);
    t.equal(tool([probe, image]), `${type}\n\n`);
  });
}
