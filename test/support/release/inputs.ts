/** Tiny packages and recipes, made without ropkg's own code, so that any version of it can be given them. */
import { chmodSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { sha256 } from '../../../base/hash';
import { scratch, tool } from '../cli';

const ARCH = tool(['dpkg', '--print-architecture']).trim();

/** `files` maps paths to content or to `{ content, mode }`. */
export function writeTree(folder, files) {
  for (const [path, value] of Object.entries(files)) {
    const file = join(folder, path);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, value.content ?? value);
    if (value.mode) chmodSync(file, value.mode);
  }
}

function compile(input, ...flags) {
  const output = join(scratch(), 'a.out');
  const small = ['-Os', '-s', '-nostartfiles', '-fno-stack-protector', '-Wl,-z,noseparate-code'];
  tool(['cc', '-x', 'c', '-', '-o', output, ...small, ...flags], { input });
  return readFileSync(output);
}

/** A static program of about 1 KB that prints a line and exits. */
export function program(line, status = 0) {
  const source = `#include <sys/syscall.h>
    long syscall(long, ...);
    void _start(void) { syscall(SYS_write, 1, "${line}\\n", ${line.length + 1}); syscall(SYS_exit, ${status}); }`;
  return { content: compile(source, '-static'), mode: 0o755 };
}

/** Writes a flat apt repository, and returns the environment in which it stands for the host's sources. */
export function writeArchive(folder, packages) {
  mkdirSync(folder, { recursive: true });
  const stanzas = packages.map(({ files = {}, ...fields }) => {
    const all = { Version: '1.0', Architecture: ARCH, Maintainer: 'ropkg tests', Description: 'a sample', ...fields };
    const control = Object.entries(all)
      .map(([key, value]) => `${key}: ${value}\n`)
      .join('');
    const tree = scratch();
    const name = `${all.Package}_${all.Version}.deb`;
    writeTree(tree, { ...files, 'DEBIAN/control': control });
    // A lock has the digests of these files, so the same package must give the same bytes.
    tool([
      'env',
      'SOURCE_DATE_EPOCH=1000000000',
      'dpkg-deb',
      '--root-owner-group',
      '-Zgzip',
      '--build',
      tree,
      join(folder, name),
    ]);
    const bytes = readFileSync(join(folder, name));
    return `${control}Filename: ./${name}\nSize: ${bytes.length}\nSHA256: ${sha256(bytes)}\n`;
  });
  const index = stanzas.join('\n');
  writeTree(folder, {
    Packages: index,
    Release: `Date: ${new Date().toUTCString()}\nSHA256:\n ${sha256(index)} ${index.length} Packages\n`,
    'sources.list': `deb [trusted=yes] file:${folder} ./\n`,
    'apt.conf': `Dir::Etc::SourceList "${folder}/sources.list";\nDir::Etc::SourceParts "/dev/null";\n`,
  });
  return { APT_CONFIG: join(folder, 'apt.conf'), ROPKG_DEBIAN_CACHE: join(folder, 'cache') };
}

function hello(Version) {
  const postinst = `#!/bin/sh
update-alternatives --install /usr/bin/greeter greeter /usr/bin/hello 10
dpkg-divert --package hello --divert /usr/share/motto.other --rename /usr/share/motto
tell-the-world
`;
  return {
    Package: 'hello',
    Version,
    Depends: 'libgreet',
    Replaces: 'extra',
    files: {
      'usr/bin/hello': program(`hello ${Version}`),
      'usr/libexec/hello-helper': { content: 'helper', mode: 0o4755 },
      'usr/share/motto': 'be kind\n',
      'opt/hello/readme': 'read me\n',
      'DEBIAN/postinst': { content: postinst, mode: 0o755 },
    },
  };
}

/** Text that repeats over a longer distance than an image's blocks, so that its compact form is smaller. */
function numbers() {
  const lines = Array.from({ length: 500 }, (_, index) => `${sha256(String(index))}\n`);
  return lines.join('').repeat(20);
}

/** The build tools are one `sh` that does nothing, so a recipe's `[files]` are built and its steps are not run. */
export function samplePackages() {
  const library = compile('int greet(void) { return 1; }', '-shared', '-nostdlib', '-Wl,-soname,libgreet.so.1');
  return [
    hello('1.0'),
    hello('2.0'),
    { Package: 'libgreet', files: { 'usr/lib/libgreet.so.1': library } },
    { Package: 'extra', files: { 'usr/bin/extra': program('extra') } },
    { Package: 'wordy', files: { 'usr/share/wordy/numbers': numbers() } },
    { Package: 'failing-shell', files: { 'usr/bin/sh': program('it went wrong', 1) } },
    {
      Package: 'dash',
      Essential: 'yes',
      Provides: 'bash, bzip2, coreutils, diffutils, findutils, grep, gzip, mawk, patch, sed, tar, xz-utils',
      files: { 'usr/bin/sh': program('done') },
    },
  ];
}

export const RECIPES = {
  'recipes/note/note.txt': 'a note\n',
  'recipes/note/note.service': '[Service]\nExecStart=/usr/bin/hello\n[Install]\nWantedBy=multi-user.target\n',
  'recipes/note/build.toml': `name = "note"
version = "1.0"
revision = 2
summary = "Holds a note"
builder = "steps"
deps = ["debian/libgreet"]
runtime-deps = ["extra"]
env = { TONE = "kind" }
flags = ["--plain"]
steps = [["true"]]
units = ["note.service"]

[files]
"share/note/note.txt" = "note.txt"
"share/doc/note.txt" = "note.txt"

[symlinks]
"share/note/latest.txt" = "note.txt"

[[users]]
name = "note"

[[split]]
name = "note-doc"
summary = "The note's documentation"
paths = ["share/doc"]

[[plugins]]
host = "libgreet"
folder = "share/note"
`,
  'patchable/src/main.c': '',
  'patchable/build.toml': 'name = "patchable"\nversion = "1.0"\nbuilder = "make"\n[source]\npath = "src"\n',
  'failing/broken/build.toml': `name = "broken"
version = "1.0"
builder = "steps"
deps = ["failing-shell"]
steps = [["false"]]
`,
};

export const systemFile = (url, key) => `format = 1
packages = ["hello=1.0", "extra"] # a comment that must stay

[repositories.team]
urls = ["${url}"]
key = "${key}"
priority = 10

[alternatives]
greeter = "hello"

[system]
hostname = "pinned"
kernel-args = ["quiet"]

[system.etc]
motd = "welcome"

[system.users.guest]
uid = 1500
ssh-keys = ["ssh-ed25519 AAAA guest"]
`;
