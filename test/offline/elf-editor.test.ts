import { readFileSync, realpathSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import t from 'tap';
import { parseElf } from '../../base/elf/read';
import { readSource, sizeOf } from '../../base/fs/pieces';
import { editElf } from '../../hermetic/elf-editor';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';
import { compile } from '../support/debs';

const loader = join(scratch(), 'a-loader-with-a-much-longer-name-than-the-old-one');
symlinkSync(realpathSync(parseElf(compile('int main() {}')).interpreter), loader);

function save(bytes, name = 'file') {
  const file = join(scratch(), name);
  writeFileSync(file, bytes, { mode: 0o755 });
  return file;
}

const edited = (bytes, searchPath, inheritsPath = false) =>
  readSource(editElf([bytes], { searchPath, inheritsPath, interpreter: loader }));

const LIBRARY = save(compile('int value(void) { return 7; }', '-shared', '-fPIC', '-Wl,-soname,libv.so'), 'libv.so');
const PROGRAM = `
#define _GNU_SOURCE
#include <link.h>
#include <stdio.h>
#include <sys/auxv.h>
extern ElfW(Ehdr) __ehdr_start;
char zeroed[SIZE];
int value(void);
int main() {
  int dirty = 0;
  for (unsigned long at = 0; at < sizeof zeroed; at++) dirty |= zeroed[at]++;
  printf("%d %d %d", value(), dirty, getauxval(AT_PHDR) == (unsigned long)&__ehdr_start + __ehdr_start.e_phoff);
}`;
const program = (...flags) => compile(PROGRAM, '-DSIZE=100', LIBRARY, ...flags);

function withoutSections(bytes) {
  const cut = Buffer.from(bytes.subarray(0, Number(bytes.readBigUInt64LE(40))));
  const rows = Array.from({ length: cut.readUInt16LE(56) }, (_, row) => 64 + 56 * row);
  const end = Math.max(...rows.map((at) => cut.readUInt32LE(at + 8) + cut.readUInt32LE(at + 32)));
  return cut.fill(0, 40, 48).fill(0, 58, 64).subarray(0, end);
}

for (const [name, bytes] of Object.entries({
  'a position-independent program': program('-pie'),
  'a fixed one': program('-no-pie'),
  'one with no spare dynamic rows': program('-Wl,--spare-dynamic-tags=1,-z,now'),
  'one from gold': program('-fuse-ld=gold'),
  'one with pages of 2 MiB': program('-Wl,-z,max-page-size=0x200000'),
  'one with 40 MB of zeroed memory': compile(PROGRAM, '-DSIZE=40000000', LIBRARY),
  'one with a shorter search path': program('-Wl,-rpath,/a'),
  'one whose search path ends in the name of a symbol': program('-Wl,-rpath,/opt/value'),
  'one with no section headers': withoutSections(program('-s')),
  'one that has been edited before': edited(program(), ['/old']),
})) {
  t.test(`${name} does what it did, and readelf finds no fault`, async (t) => {
    const file = save(edited(bytes, [dirname(LIBRARY)]));
    hasFields(t, await execute([file]), { status: 0, stdout: '7 0 1', stderr: '' });
    const { stdout, stderr } = await execute(['readelf', '--all', '--wide', file]);
    t.equal(stderr, '');
    t.ok(stdout.includes(`interpreter: ${loader}]`));
    t.ok(stdout.includes(`runpath: [${dirname(LIBRARY)}]`));
  });
}

t.test("Go's programs of both kinds", async (t) => {
  const cwd = scratch();
  const source = 'package main\nimport "os/user"\nfunc main() { user.Current(); print("works") }\n';
  writeFileSync(join(cwd, 'main.go'), source);
  const env = { ...process.env, GOCACHE: join(cwd, 'cache'), GOPATH: cwd, GOFLAGS: '-buildvcs=false' };
  for (const mode of ['exe', 'pie']) {
    tool(['go', 'build', `-buildmode=${mode}`, '-o', mode, 'main.go'], { cwd, env });
    const file = save(edited(readFileSync(join(cwd, mode)), ['/nowhere']));
    hasFields(t, await execute([file]), { status: 0, stderr: 'works' }, mode);
    t.match(tool(['go', 'version', '-m', file], { env }), /command-line-arguments/, 'its build record is found');
  }
});

t.test('an edited library loads, and can be linked against', async (t) => {
  const middle = compile('int value(void); int twice(void) { return 2 * value(); }', '-shared', '-fPIC', LIBRARY);
  const file = save(edited(middle, [dirname(LIBRARY)], true), 'libmiddle.so');
  hasFields(t, parseElf(readFileSync(file)), { inheritsPath: true, interpreter: undefined });
  const main = compile('int twice(void); int main() { return twice(); }', file);
  hasFields(t, await execute([save(main)]), { status: 14, stderr: '' });
});

t.test('no code or data changes', async (t) => {
  const before = program();
  const section = (bytes, name) => tool(['readelf', '-x', name, save(bytes)]);
  for (const name of ['.text', '.rodata', '.data', '.dynsym', '.got', '.eh_frame'])
    t.equal(section(edited(before, ['/x']), name), section(before, name), name);
});

t.test('a library with much zeroed memory is not padded', async (t) => {
  const bytes = compile('char zeroed[90000000]; int value(void) { return zeroed[5]; }', '-shared', '-fPIC');
  const pieces = editElf([bytes], { searchPath: ['/x'], inheritsPath: false });
  t.ok(sizeOf(pieces) < bytes.length + 70_000);
  const main = compile('int value(void); int main() { return value() + 3; }', save(readSource(pieces), 'libbig.so'));
  hasFields(t, await execute([save(main)]), { status: 3, stderr: '' });
});

t.test('a file that cannot be edited says why', async (t) => {
  t.throws(() => edited(compile('int main() {}', '-static'), ['/x']), { message: 'it has no dynamic section' });
  t.throws(() => edited(program().subarray(0, 300), ['/x']), { message: 'its headers are damaged' });
});
