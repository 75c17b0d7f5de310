import { readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { makeFolder } from '../../base/fs/files';
import { fails, scratch, TestRoot, tool } from '../support/cli';

const packed = (program, text) => tool([program, '-c'], { input: Buffer.from(text), encoding: 'buffer' });

/** A made-up kernel, in a folder like /lib. */
function makeLib(more = {}) {
  const lib = scratch();
  const files = {
    'modules/9.9/modules.dep':
      'kernel/fs/ext4/ext4.ko.xz: kernel/fs/jbd2/jbd2.ko.zst\nkernel/fs/jbd2/jbd2.ko.zst:\nkernel/lib/sum-generic.ko:\nkernel/drivers/scsi/card.ko:\nkernel/sound/beep.ko:\n',
    'modules/9.9/modules.softdep': '# comment\nsoftdep ext4 pre: sum\n',
    'modules/9.9/modules.alias': 'alias sum sum_generic\nalias pci:v0000FFFFd* card\nalias pci:v1* beep\n',
    'modules/9.9/modules.builtin': 'kernel/drivers/ata/ahci.ko\n',
    'modules/9.9/kernel/fs/ext4/ext4.ko.xz': packed('xz', 'ext4'),
    'modules/9.9/kernel/fs/jbd2/jbd2.ko.zst': packed('zstd', 'jbd2'),
    'modules/9.9/kernel/lib/sum-generic.ko': 'sum',
    'modules/9.9/kernel/sound/beep.ko': '\0firmware=beep.bin\0',
    'modules/9.9/kernel/drivers/scsi/card.ko':
      '\0firmware=card/fw-*.bin\0firmware=linked.bin\0firmware=absent.bin\0firmware=../escape\0',
    'firmware/card/fw-1.bin': 'one',
    'firmware/card/fw-2.bin.xz': packed('xz', 'two'),
    'firmware/real/target.zst': packed('zstd', 'linked'),
    'firmware/beep.bin': 'beep',
    'firmware/intel-ucode/06-0f-02': 'A',
    'firmware/intel-ucode/06-0f-06': 'B',
    'firmware/amd-ucode/microcode_amd.bin': 'C',
    escape: 'outside',
    ...more,
  };
  for (const [path, content] of Object.entries(files))
    writeFileSync(join(makeFolder(dirname(join(lib, path))), path.split('/').at(-1)), content);
  symlinkSync('real/target.zst', join(lib, 'firmware/linked.bin.zst'));
  return lib;
}

async function generate(lib, ...flags) {
  const output = join(scratch(), 'initrd');
  await new TestRoot().ok('initrd', '--kernel', '9.9', '--modules', join(lib, 'modules'), '-o', output, ...flags);
  return output;
}

/** Unpacks both archives with GNU cpio. */
function extract(image, unpacker) {
  const bytes = readFileSync(image);
  const folder = scratch();
  const early = (bytes.indexOf('TRAILER!!!') + 14) & ~3;
  const cpio = (input) => tool(['cpio', '-id', '--quiet', '--nonmatching', 'dev/console'], { cwd: folder, input });
  cpio(bytes.subarray(0, early));
  cpio(tool(unpacker, { input: bytes.subarray(early), encoding: 'buffer' }));
  return {
    folder,
    read: (path) => readFileSync(join(folder, path), 'utf8'),
    below: (path) =>
      tool(['find', path, '-type', 'f', '-printf', '%P\n'], { cwd: folder }).split('\n').filter(Boolean).sort(),
  };
}

for (const [compress, unpacker] of Object.entries({ zstd: ['zstd', '-dc'], gzip: ['gzip', '-dc'], none: ['cat'] })) {
  t.test(`${compress}: modules, firmware and microcode, the same every time`, async (t) => {
    const image = await generate(makeLib(), '--compress', compress);
    t.ok(readFileSync(image).equals(readFileSync(await generate(makeLib(), '--compress', compress))));
    t.match(
      tool(['cpio', '-t', '--quiet', '-F', image]),
      /^kernel\n.*AuthenticAMD\.bin\n.*GenuineIntel\.bin\n$/s,
      'microcode comes first, uncompressed',
    );
    const { folder, read, below } = extract(image, unpacker);
    t.equal(read('kernel/x86/microcode/GenuineIntel.bin'), 'AB');
    const modules = 'usr/lib/modules/9.9/kernel';
    const ending = compress === 'zstd' ? '.ko.zst' : '.ko';
    t.same(
      below(modules),
      ['drivers/scsi/card', 'fs/ext4/ext4', 'fs/jbd2/jbd2', 'lib/sum-generic'].map((path) => path + ending),
    );
    t.equal(tool(['zstd', '-dcf', join(folder, modules, `fs/ext4/ext4${ending}`)]), 'ext4');
    const order = ['fs/jbd2/jbd2', 'lib/sum-generic', 'fs/ext4/ext4'].map((path) => `/${modules}/${path}${ending}`);
    t.ok(
      read('etc/modules.index')
        .split('\n')
        .includes(`ext4 ${order.join(' ')}`),
    );
    t.same(
      below('usr/lib/firmware').map((name) => `${name} ${read(`usr/lib/firmware/${name}`)}`),
      ['card/fw-1.bin one', 'card/fw-2.bin two', 'linked.bin linked'],
    );
  });
}

t.test('what is added on request', async (t) => {
  const flags = [
    '--host-only',
    '--module',
    'beep',
    '--module',
    'ahci',
    '--luks',
    '--keymap',
    'de',
    '--font',
    'lat9w-16',
    '--timezone',
    'UTC',
  ];
  const { folder, read, below } = extract(await generate(makeLib(), ...flags), ['zstd', '-dc']);
  t.same(
    below('usr/lib/modules').filter((path) => /beep|card/.test(path)),
    ['9.9/kernel/sound/beep.ko.zst'],
  );
  t.same(
    [read('etc/cmdline'), read('etc/keymaps/de').slice(0, 7), read('etc/localtime').slice(0, 4)],
    ['rd.vconsole.keymap="de"\nrd.vconsole.font="lat9w-16"\n', 'bkeymap', 'TZif'],
  );
  t.match(
    tool(['bwrap', '--bind', folder, '/', '/usr/sbin/cryptsetup', '--version']),
    /^cryptsetup 2/,
    'it runs with only the libraries that came with it',
  );
});

t.test('the drivers that a disk or a keyboard may be behind are taken, and others are not', async (t) => {
  const wanted = `gpio/gpio-amdpt i2c/busses/i2c-designware-pci mfd/intel-lpss-pci pinctrl/intel/pinctrl-tigerlake
    platform/surface/surface_aggregator spi/spi-pxa2xx-platform ufs/host/ufshcd-pci usb/dwc3/dwc3`.split(/\s+/);
  const files = [...wanted, 'gpu/drm/i915', 'usb/serial/pl2303'].map((path) => `kernel/drivers/${path}.ko`);
  const lib = makeLib({
    'modules/9.9/modules.dep': files.map((path) => `${path}:\n`).join(''),
    ...Object.fromEntries(files.map((path) => [`modules/9.9/${path}`, ''])),
  });
  const { below } = extract(await generate(lib, '--compress', 'none'), ['cat']);
  t.strictSame(
    below('usr/lib/modules/9.9/kernel/drivers'),
    wanted.map((path) => `${path}.ko`),
  );
});

t.test("modprobe.d's blacklists and options for the initrd's modules become kernel arguments", async (t) => {
  const lib = makeLib({
    'modprobe.d/a.conf': '# blacklist ext4\nblacklist sum-generic\nblacklist beep\noptions card a=1 \\\n b="x y"\n',
    'modprobe.d/b.conf.old': 'blacklist card\n',
  });
  const { read } = extract(await generate(lib), ['zstd', '-dc']);
  t.equal(read('etc/cmdline'), 'modprobe.blacklist=sum_generic\ncard.a=1\ncard.b="x y"\n');
});

t.test('what is missing is named, and the old file stays', async (t) => {
  const lib = makeLib();
  const output = join(scratch(), 'initrd');
  writeFileSync(output, 'old');
  const attempt = (...flags) => new TestRoot().try(['initrd', '--kernel', '9.9', '-o', output, ...flags]);
  fails(t, await attempt(), /the store has no kernel 9\.9/);
  fails(t, await attempt('--modules', scratch()), /has no modules\.dep/);
  fails(t, await attempt('--modules', `${lib}/modules`, '--module', 'bep'), /has no module bep\n.*did you mean beep\?/);
  writeFileSync(join(lib, 'modules/9.9/kernel/fs/ext4/ext4.ko.xz'), 'not xz');
  fails(t, await attempt('--modules', `${lib}/modules`), /ext4\.ko\.xz does not unpack/);
  t.equal(readFileSync(output, 'utf8'), 'old');
});
