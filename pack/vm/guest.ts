/** Inside a machine of `vm`: runs its command once the boot is complete, and sends the host what comes of it. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync, writeFileSync } from 'node:fs';
import { constants } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { errnoOf } from '../../base/errors';
import { silent } from '../../base/events';
import { encodeFrame } from '../../base/process/frames';
import { isFailing, Systemd } from '../../machine/live/systemd';

export const PORT_NAME = 'ropkg';
export const COMMAND_FILE = '/etc/ropkg/vm-command.json';
/** `booted` has the units that have failed, and `status` the command's, both in JSON. */
export const FRAME = { booted: 0, stdout: 1, stderr: 2, status: 3 } as const;

/** A process that the command leaves behind may hold its output open. */
const LAST_OUTPUT_MS = 1000;

export async function runCommand(): Promise<void> {
  const systemd = new Systemd(silent);
  await systemd.run('systemctl', 'is-system-running', '--wait');
  const port = openSync(`/dev/virtio-ports/${PORT_NAME}`, 'w');
  const send = (kind: number, bytes: Buffer | string): void =>
    writeFileSync(port, encodeFrame(kind, Buffer.from(bytes)));
  send(FRAME.booted, JSON.stringify((await systemd.units()).filter(isFailing).map(({ Id }) => Id)));
  const [program = '', ...args]: string[] = JSON.parse(readFileSync(COMMAND_FILE, 'utf8'));
  const child = spawn(program, args, { stdio: ['ignore', 'pipe', 'pipe'] });
  for (const name of ['stdout', 'stderr'] as const) child[name].on('data', (bytes: Buffer) => send(FRAME[name], bytes));
  const closed = new Promise((resolve) => child.on('close', resolve));
  const status = await once(child, 'exit').then(
    ([code, signal]) => code ?? 128 + constants.signals[signal as NodeJS.Signals],
    (error: unknown) => {
      const isMissing = errnoOf(error) === 'ENOENT';
      send(
        FRAME.stderr,
        `error: cannot run ${program}: ${isMissing ? 'the machine has no such command' : errnoOf(error)}\n`,
      );
      return isMissing ? 127 : 126;
    },
  );
  await Promise.race([closed, sleep(LAST_OUTPUT_MS)]);
  send(FRAME.status, JSON.stringify(status));
}
