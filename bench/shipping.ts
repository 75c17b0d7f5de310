/** Many small files of the user's own: packed into a container against tar, and deployed after one has changed. */

import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, removeTree } from '../base/fs/files';
import { Root } from '../store/root';
import { race, record, recordTimes } from './measure';
import { type Argv, freePort, fresh, prepared, ropkg, run, SCRATCH, startService } from './shell';

const FILES = 50_000;
const IN_FOLDER = 100;

function makeSite(folder: string): void {
  for (let index = 0; index < FILES; index++) {
    const parent = makeFolder(join(folder, `folder-${Math.floor(index / IN_FOLDER)}`));
    writeFileSync(join(parent, `file-${index}.js`), randomBytes(100 + (index % 1500)).toString('hex'));
  }
}

const filesTable = (site: string): string => `[[files]]\nsource = ${JSON.stringify(site)}\ndestination = "/srv/site"\n`;

async function deployOneFile(root: Root, site: string): Promise<void> {
  const project = fresh('machine');
  const key = join(project, 'key');
  const file = join(project, 'web.toml');
  run(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', key]);
  const lines = [
    'debian = ["linux-image-cloud-amd64", "openssh-server"]',
    'system.services = ["systemd-networkd"]',
    `system.users.root.ssh-keys = ["${readFileSync(`${key}.pub`, 'utf8').trim()}"]`,
    filesTable(site),
  ];
  writeFileSync(file, lines.join('\n'));
  const port = await freePort();
  const destination = `ssh://root@127.0.0.1:${port}`;
  const options = [`IdentityFile=${key}`, 'BatchMode=yes', 'StrictHostKeyChecking=no', 'UserKnownHostsFile=/dev/null'];
  const flags = options.flatMap((each) => ['--ssh-option', each]);
  const machine = await startService(
    ropkg(root.path, 'vm', file, '--port', `${port}:22`, '--', 'sh', '-c', 'echo booted; sleep infinity'),
  );
  try {
    writeFileSync(join(site, 'folder-0/file-0.js'), randomBytes(1000).toString('hex'));
    const { machines } = JSON.parse(run(ropkg(root.path, 'deploy', '--json', ...flags, file, destination)));
    record(`deploying a change to one of ${FILES} files: sent`, machines[0].sent / 1000, 'KB', { atMost: 100 });
  } finally {
    await machine.stop();
  }
}

export async function shipping(): Promise<void> {
  const site = prepared('small-files', makeSite);
  const root = new Root(join(SCRATCH, 'own-files'));
  const project = fresh('project');
  const file = join(project, 'site.toml');
  writeFileSync(file, `debian = ["dash"]\n${filesTable(site)}`);
  const pack = (): Argv => ropkg(root.path, 'pack', file, '--format', 'oci', '-o', join(project, 'ours.tar'));
  const withNoLayers = (): Argv => {
    removeTree(join(root.cache, 'layers'));
    return pack();
  };
  const times = await race(3, {
    'pack, no layer cached': { prepare: withNoLayers },
    'pack, again': { prepare: pack },
    tar: { prepare: (): Argv => ['tar', '-I', 'gzip -4', '-cf', join(project, 'theirs.tar.gz'), '-C', site, '.'] },
  });
  recordTimes(`${FILES} small files`, times);
  record('pack, no layer cached / tar', times['pack, no layer cached'] / times.tar, 'x', { atMost: 3 });
  await deployOneFile(root, site);
}
