/** The same uses on each suite of Debian that ropkg supports. SUITES="sid" takes only those. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { BASE, casesNamed } from '../support/cases';
import { scratch, TestRoot } from '../support/cli';
import { openImage, project } from '../support/containers';
import { bootDisk } from '../support/machine';
import { enter, writeSystem } from '../support/systems';

// The mirror may be a snapshot.
process.env.ROPKG_DEBIAN_CHECK_DATES = '0';

const table = (suite, names) => `[debian]\nsuite = "${suite}"\npackages = ${JSON.stringify(names)}\n`;

const GREETER = {
  'greeter/build.toml': 'name = "greeter"\nversion = "1"\nbuilder = "make"\n\n[source]\npath = "src"\n',
  'greeter/src/greeter.c': '#include <stdio.h>\nint main(void) { puts("hello"); }\n',
  'greeter/src/Makefile': 'greeter:\ninstall:\n\tinstall -D greeter $(DESTDIR)$(PREFIX)/bin/greeter\n',
};

for (const suite of process.env.SUITES?.split(' ') ?? ['bookworm', 'trixie', 'sid']) {
  const root = new TestRoot();

  t.test(`${suite}: programs do what they do on Debian`, async (t) => {
    for (const { name, packages, script, stdout } of casesNamed()) {
      const cwd = scratch();
      writeFileSync(join(cwd, 'ropkg.toml'), `view = "packages"\n${table(suite, [...BASE, ...packages])}`);
      const result = await root.try(['run', '--', 'sh', '-c', script], { cwd });
      hasFields(t, { ...result, stdout: result.stdout.trim() }, { status: 0, stdout }, name);
    }
  });

  t.test(`${suite}: a recipe's build runs in a container`, async (t) => {
    const file = project(`recipes = ["greeter"]\n${table(suite, ['base-files'])}[image]\ncmd = ["greeter"]\n`, GREETER);
    const archive = join(scratch(), 'image.tar');
    await root.ok('pack', file, '--format', 'oci', '-o', archive);
    const image = openImage(`oci-archive:${archive}`);
    t.equal(image.run(), 'hello\n');
    t.match(image.read('usr/lib/os-release'), suite);
  });

  t.test(`${suite}: a disk boots`, async (t) => {
    const file = writeSystem(scratch());
    const text = readFileSync(file, 'utf8');
    const [list, names] = /^debian = (.*)\n/m.exec(text);
    writeFileSync(file, text.replace(list, table(suite, JSON.parse(names))));
    const disk = join(scratch(), 'disk.img');
    await root.ok('pack', file, '-o', disk);
    const machine = bootDisk(t, disk, { network: 'user,restrict=on' });
    t.equal(await enter(machine), 'running', 'no unit has failed');
    t.match(await machine.shell('cat /etc/os-release'), suite);
    t.equal(await machine.shell('modprobe loop && echo loaded'), 'loaded\n');
    machine.type('systemctl poweroff');
    await machine.expect(/reboot: Power down/);
  });
}
