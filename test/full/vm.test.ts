/** `vm`, as a user without root. It needs five minutes. */
import { mkdirSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { hasFields } from '../support/assert';
import { eventually, tool } from '../support/cli';
import { shareDebianCache, userRoot } from '../support/namespaces';
import { deadAddress, listen } from '../support/server';
import '../support/trixie';

const SYSTEM = `debian = ["linux-image-cloud-amd64", "nginx", "curl"]
[system]
kernel-args = ["quiet"]
services = ["systemd-networkd"]
[[files]]
source = "site"
destination = "/var/www/html"
`;

t.test('vm', async (t) => {
  const user = await userRoot(t);
  shareDebianCache(user);
  // QEMU looks for its modules beside itself, and the copy of Node's folder may have a QEMU too.
  user.env.PATH = `/usr/bin:${user.env.PATH}`;
  const file = join(user.home, 'web.toml');
  writeFileSync(file, SYSTEM);
  mkdirSync(join(user.home, 'site'));
  writeFileSync(join(user.home, 'site/index.html'), 'served\n');
  tool(['chown', '-R', '--reference', user.home, file, join(user.home, 'site')]);

  await t.test("stdout has only the command's output, and the host is out of reach", async (t) => {
    const { port } = new URL(
      await listen(
        t,
        createServer((_, response) => response.end('reached')),
      ),
    );
    const script = `curl -sf localhost; printf '%s\\n' "$1"; curl -sm 5 10.0.2.2:${port}; echo warned >&2; exit 7`;
    const result = await user.try(['vm', file, '--', 'sh', '-c', script, 'sh', "a 'b' $c"]);
    hasFields(t, result, { status: 7, stdout: "served\na 'b' $c\n", stderr: /(?<!failed during the boot\n)warned\n$/ });
  });

  await t.test('the console is a login of root, and a port is forwarded', async (t) => {
    const address = await deadAddress();
    const running = user.start(['vm', file, '--port', `${new URL(address).port}:80`], { interactive: true });
    t.teardown(() => running.stop());
    await eventually(() => /root@ropkg:~# /.test(running.seen.stdout), 'the prompt', 600_000);
    t.equal(await (await fetch(address)).text(), 'served\n');
    running.child.stdin.write('poweroff\n');
    t.equal((await running.finished).status, 0);
    t.equal(tool(['find', user.work, '-mindepth', '1']), '', 'the disk is gone');
  });
});
