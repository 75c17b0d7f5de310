/** An image of 2 GiB: installing it, and `export` against nginx as its server. */
import { Agent, get } from 'node:http';
import { hugeWorkload } from './fixtures';
import { installCommand } from './install';
import { type Contender, peakMegabytes, race, record, recordTimes } from './measure';
import { withNetwork } from './network';
import { curl } from './peers/curl';
import { fresh, residentPeak, ropkg, startService } from './shell';

const CLIENTS = 200;
const PART = 16 * 2 ** 20;

/** Each client reads three parts over its own connection, all at once. Resolves to the number that failed. */
async function crowd(url: string): Promise<number> {
  const readPart = (agent: Agent, start: number): Promise<boolean> =>
    new Promise((resolve) => {
      let bytes = 0;
      get(url, { agent, headers: { range: `bytes=${start}-${start + PART - 1}` } }, (reply) => {
        reply.on('data', (data: Buffer) => {
          bytes += data.length;
        });
        reply.on('close', () => resolve(reply.statusCode === 206 && bytes === PART));
      }).on('error', () => resolve(false));
    });
  const client = async (_: unknown, number: number): Promise<boolean> => {
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    const parts = await Promise.all([0, 1, 2].map((part) => readPart(agent, ((number + part) % 120) * PART)));
    agent.destroy();
    return parts.every(Boolean);
  };
  return (await Promise.all(Array.from({ length: CLIENTS }, client))).filter((ok) => !ok).length;
}

export function huge(): Promise<void> {
  return withNetwork(async ({ routes, certificate }) => {
    const { http } = routes.loopback;
    const workload = await hugeWorkload();
    const times = await race(3, {
      ropkg: { prepare: () => installCommand(workload, http) },
      'curl -Z': curl(workload, http, certificate),
    });
    recordTimes('2 GiB', times);
    record('2 GiB: ropkg / curl -Z', times.ropkg / times['curl -Z'], 'x', { atMost: 1.3 });
    record('2 GiB: peak memory', peakMegabytes(installCommand(workload, http)), 'MB', { atMost: 150 });
    fresh('target');

    const server = await startService(ropkg(workload.root, 'export', '--quiet', '--listen', '127.0.0.1:0'));
    try {
      const path = `pkg/${workload.fullName}.squashfs`;
      const exported = `${server.line.split(' ').at(-1)}/${path}`;
      const from = (url: string): Contender => ({ prepare: () => ['curl', '-sSf', '-o', '/dev/null', url] });
      const serving = await race(5, { export: from(exported), nginx: from(`${http}/${workload.mirror}/${path}`) });
      recordTimes('serving 2 GiB', serving);
      record("serving 2 GiB: export's rate / nginx's", serving.nginx / serving.export, 'x', { atLeast: 0.6 });
      record(`${CLIENTS} clients: failed`, await crowd(exported), '', { atMost: 0 });
      record(`${CLIENTS} clients: export's peak memory`, residentPeak(server), 'MB');
    } finally {
      await server.stop();
    }
  });
}
