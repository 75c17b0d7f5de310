/** The packages and recipes whose digests are committed. After a change here, run `make golden`. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

const elf = (name) => readFileSync(join(__dirname, 'elf', name));
const postinst = (text) => ({ postinst: `#!/bin/sh\nset -e\n${text}\n` });
const LIB = 'usr/lib/x86_64-linux-gnu';
const UNIT = '[Service]\nExecStart=/usr/bin/static\n[Install]\nWantedBy=multi-user.target\nAlias=other.service\n';

/** These test the editing of ELF files, `#!` lines and links, and the wrappers. */
export const HERMETIC_PACKAGES = {
  libc6: {
    files: {
      [`${LIB}/ld-linux-x86-64.so.2`]: elf('ld-linux-x86-64.so.2'),
      [`${LIB}/libc.so.6`]: elf('libc.so.6'),
      [`${LIB}/gconv/gconv-modules`]: '# none\n',
      'lib64/ld-linux-x86-64.so.2': { symlink: '/lib/x86_64-linux-gnu/ld-linux-x86-64.so.2' },
    },
  },
  libgreet: { Depends: 'libc6', files: { [`${LIB}/libgreet.so.1.2`]: elf('libgreet.so.1') } },
  'elf-static': { files: { 'usr/bin/static': elf('static') } },
  'elf-pie': { Depends: 'libgreet', files: { 'usr/bin/pie': elf('pie') } },
  'elf-fixed': { Depends: 'libgreet', files: { 'sbin/fixed': elf('fixed') } },
  'elf-runpath': {
    Depends: 'libgreet',
    files: { 'usr/bin/runpath': elf('runpath'), 'usr/lib/private/libgreet.so.1': elf('libgreet.so.1') },
  },
  'elf-rpath': {
    Depends: 'libc6',
    files: {
      'usr/bin/rpath': elf('rpath'),
      'usr/lib/private/libgreet.so.1': elf('libgreet.so.1'),
      [`${LIB}/libplugins.so.1`]: elf('libplugins.so.1'),
    },
  },
  'elf-iconv': { Depends: 'libc6', files: { 'usr/bin/convert': elf('iconv') } },
  'elf-lacking': { Depends: 'libc6', files: { 'usr/bin/lacking': elf('pie'), 'usr/bin/other': elf('other-loader') } },
  'elf-privileged': {
    files: { 'usr/bin/as-root': { content: elf('static'), mode: 0o4755 }, 'usr/bin/capable': elf('static') },
    scripts: postinst('setcap cap_net_raw+ep /usr/bin/capable'),
  },
  // Its `sh` does nothing, so a recipe's files are packed and its steps are not run.
  dash: {
    Essential: 'yes',
    Provides: 'bash, bzip2, coreutils, diffutils, findutils, grep, gzip, mawk, patch, sed, tar, xz-utils',
    files: { 'bin/dash': elf('static'), 'bin/sh': { symlink: 'dash' } },
  },
  'perl-base': { files: { 'usr/bin/perl5.36.0': elf('static'), 'usr/bin/perl': { hardLink: 'usr/bin/perl5.36.0' } } },
  shebangs: {
    Depends: 'dash, perl-base',
    files: {
      'usr/bin/by-path': '#!/bin/sh -e\n:\n',
      'usr/bin/by-env': '#!/usr/bin/env perl\n1;\n',
      'usr/bin/long-line': `#!/usr/bin/perl -I${'/long'.repeat(45)}\n1;\n`,
      'usr/bin/no-interpreter': '#!/usr/bin/absent\n',
      'usr/share/shebangs/template': '#!/bin/sh\n:\n',
    },
  },
  links: {
    Depends: 'elf-static',
    files: {
      'usr/share/links/real/file': 'text\n',
      'usr/share/links/folder': { symlink: 'real' },
      'usr/share/links/through-folder': { symlink: '/usr/share/links/folder/file' },
      'usr/share/links/up': { symlink: 'folder/../real/file' },
      'usr/share/links/dangling': { symlink: '../nowhere' },
      'usr/share/links/loop': { symlink: 'loop' },
      'usr/share/links/pipe': { pipe: true },
      'usr/share/links/gr\u00fc\u00dfe': 'a name outside ASCII\n',
      'usr/bin/linked': { symlink: '/bin/static' },
      'etc/links.conf': { symlink: '/usr/share/links/real/file' },
      'opt/links/file': 'outside /usr\n',
    },
  },
};

/** These test maintainer scripts, and the generators that they call. */
export const SCRIPT_PACKAGES = {
  alternatives: {
    files: { 'usr/bin/editor.small': elf('static'), 'usr/share/man/man1/small.1': 'a page\n' },
    scripts: postinst(`update-alternatives --install /usr/bin/editor editor /usr/bin/editor.small 40 \\
      --slave /usr/share/man/man1/editor.1 editor.1 /usr/share/man/man1/small.1`),
  },
  diversions: {
    Depends: 'elf-static',
    Replaces: 'links',
    files: { 'usr/bin/static': elf('static') },
    scripts: { preinst: '#!/bin/sh\ndpkg-divert --rename --divert /usr/bin/static.real --add /usr/bin/static\n' },
  },
  users: {
    scripts: postinst(`addgroup --system readers
      adduser --system --group --home /var/lib/keeper keeper
      adduser keeper readers
      install -d -o keeper -g readers -m 750 /var/log/keeper`),
  },
  declarations: {
    files: {
      'usr/lib/sysusers.d/declared.conf': 'u declared - "A user" /var/lib/declared\ng helpers -\nm declared helpers\n',
      'usr/lib/tmpfiles.d/declared.conf': 'd /run/declared 0750 declared helpers -\n',
    },
    scripts: postinst(`systemd-sysusers declared.conf
      systemd-tmpfiles --create declared.conf
      mkdir -p /var/cache/declared /usr/local/share/declared
      chown declared:helpers /var/cache/declared`),
  },
  units: {
    files: { 'lib/systemd/system/sample.service': UNIT, 'etc/init.d/sample': '#!/bin/sh\n' },
    scripts: postinst(`deb-systemd-helper unmask sample.service
      deb-systemd-helper enable sample.service
      update-rc.d sample defaults
      systemctl daemon-reload
      deb-systemd-invoke start sample.service`),
  },
  filters: {
    files: { 'usr/share/filters/template': 'b=@NAME@\na=2\na=2\n# comment\n' },
    scripts: postinst(`cd /usr/share/filters
      sed 's/@NAME@/filters/' template | grep -v '^#' | sort | uniq >/etc/filters.conf
      sed -i '1d' template
      seq 3 | tr 1-3 a-c | tail -n 2 | sha256sum | cut -c1-8 >digest`),
  },
  patterns: {
    files: { 'usr/share/patterns/a.in': 'a\n', 'usr/share/patterns/b1.in': 'b\n', 'usr/share/patterns/.c.in': 'c\n' },
    scripts: postinst(`cd /usr/share/patterns
      for file in *.in; do
        case $file in ?[[:digit:]].*) cp "$file" "\${file%.*}.copy" ;; [!b]*) ln -s "$file" "\${file%%.in}" ;; esac
      done
      find . -name '*.c?py' | sort >found
      ln -s /usr/share/patterns /etc/patterns
      readlink -f /etc/patterns/a >resolved`),
  },
  configuration: {
    files: { 'usr/share/configuration/default': 'colour=blue\n' },
    scripts: {
      templates: 'Template: configuration/size\nType: string\nDefault: large\nDescription: Size\n',
      ...postinst(`. /usr/share/debconf/confmodule
        db_get configuration/size
        echo "size=$RET" >/etc/size.conf
        ucf /usr/share/configuration/default /etc/colour.conf`),
    },
  },
  undone: {
    files: { 'usr/sbin/make-key': elf('static') },
    scripts: {
      triggers: 'interest /usr/share/undone\nactivate-noawait ldconfig\nactivate update-something\n',
      ...postinst(`make-key /etc/undone.key
        tell-the-world --loudly || true
        date >/etc/undone.date
        ldconfig
        fc-cache -s
        update-initramfs -u`),
    },
  },
  upgraded: { scripts: postinst('if [ -n "$2" ]; then move-data --from "$2"; fi') },
  'many-undone': { scripts: postinst('for number in $(seq 25); do "step-$number" || true; done') },
  kmod: { files: { 'sbin/depmod': elf('depmod') } },
  'kernel-modules': {
    Depends: 'kmod',
    files: { 'lib/modules/1.0/modules.order': 'sample.ko\n' },
    scripts: postinst('depmod 1.0'),
  },
  'kernel-list': { files: { 'usr/lib/modules/1.0/modules.order': 'kernel/sample.ko\n' } },
  'split-modules': {
    Depends: 'kmod, kernel-list',
    files: { 'usr/lib/modules/1.0/kernel/sample.ko': 'module' },
    scripts: postinst('depmod 1.0'),
  },
  python3: { files: { 'usr/bin/python3': elf('python3'), 'usr/bin/py3compile': elf('static') } },
  'python3-sample': {
    Depends: 'python3',
    files: { 'usr/lib/python3/dist-packages/sample.py': 'pass\n' },
    scripts: postinst('py3compile -p python3-sample'),
  },
  libgvc6: {
    files: { 'usr/sbin/libgvc6-config-update': elf('config-update'), [`${LIB}/graphviz/plugin`]: 'a plugin\n' },
    scripts: postinst('libgvc6-config-update -c'),
  },
};

const recipe = (name, rest) => `name = "${name}"\nversion = "1.0"\nbuilder = "steps"\nsteps = [["true"]]\n${rest}\n`;

/** The files of each recipe's folder. */
export const RECIPES = {
  'built-program': {
    program: { content: elf('pie'), mode: 0o755 },
    script: { content: '#!/bin/sh\n:\n', mode: 0o755 },
    'build.toml': recipe(
      'built-program',
      `deps = ["debian/libgreet"]
      files = { "bin/program" = "program", "bin/script" = "script" }
      symlinks = { "bin/alias" = "program" }`,
    ),
  },
  'built-service': {
    'sample.service': UNIT,
    'build.toml': recipe(
      'built-service',
      `runtime-deps = ["debian/elf-static"]
      units = ["sample.service"]
      users = [{ name = "server" }]`,
    ),
  },
  'built-split': {
    text: 'text\n',
    'build.toml': recipe(
      'built-split',
      `[files]
      "share/split/kept" = "text"
      "share/split/a.txt" = "text"
      "share/doc/split/deep/readme" = "text"
      "include/split.h" = "text"
      [[split]]
      name = "built-split-doc"
      paths = ["share/doc", "share/**/*.txt"]
      [[split]]
      name = "built-split-dev"
      paths = ["include/*.[ch]"]`,
    ),
  },
};

/** The files of the folder that `package` takes. */
export const PREBUILT_TREE = {
  'bin/program': elf('static'),
  'bin/alias': { link: 'program' },
  'bin/script': '#!/usr/bin/env program\n/old/prefix/data\n',
  'share/man/man1/program.1': 'text\n',
};
