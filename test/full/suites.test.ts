/** The same uses on each suite of Debian that ropkg supports. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { casesNamed } from '../support/cases';
import { scratch, TestRoot } from '../support/cli';
import { openImage, project } from '../support/containers';
import { bootDisk } from '../support/machine';
import { debianTable, runCaseOn, SUITES } from '../support/suites';
import { enter, writeSystem } from '../support/systems';

const GREETER = {
  'greeter/build.toml': 'name = "greeter"\nversion = "1"\nbuilder = "make"\n\n[source]\npath = "src"\n',
  'greeter/src/greeter.c': '#include <stdio.h>\nint main(void) { puts("hello"); }\n',
  'greeter/src/Makefile': 'greeter:\ninstall:\n\tinstall -D greeter $(DESTDIR)$(PREFIX)/bin/greeter\n',
};

for (const suite of SUITES) {
  const root = new TestRoot();

  t.test(`${suite}: programs do what they do on Debian`, async (t) => {
    for (const each of casesNamed()) await runCaseOn(t, root, suite, each);
  });

  t.test(`${suite}: a recipe's build runs in a container`, async (t) => {
    const file = project(
      `recipes = ["greeter"]\n${debianTable(suite, ['base-files'])}[image]\ncmd = ["greeter"]\n`,
      GREETER,
    );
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
    writeFileSync(file, text.replace(list, debianTable(suite, JSON.parse(names))));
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
