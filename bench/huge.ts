/** An image of 1.6 GB: installing it, and `export` against nginx as its server. */

import { mkdtempSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { join } from 'node:path';
import { makeFolder, removeTree } from '../base/fs/files';
import { hugeWorkload, type Workload } from './fixtures';
import { repositoryFlags } from './install';
import { type Contender, peakMegabytes, race, record, recordTimes } from './measure';
import { type Link, withLink } from './network';
import { curl } from './peers/curl';
import { type Argv, residentPeak, ropkg, startService } from './shell';

/** Tells OpenSSL that an x86 processor lacks them, as many servers do. */
const WITHOUT_SHA = 'OPENSSL_ia32cap=:~0x20000000';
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
    const parts = await Promise.all([0, 1, 2].map((part) => readPart(agent, ((number + part) % 90) * PART)));
    agent.destroy();
    return parts.every(Boolean);
  };
  return (await Promise.all(Array.from({ length: CLIENTS }, client))).filter((ok) => !ok).length;
}

/** The disk would be slower than any digest, and hide it. */
async function intoMemory(workload: Workload, { http, certificate }: Link): Promise<void> {
  const memory = mkdtempSync('/dev/shm/ropkg-bench-');
  const target = (): string => {
    removeTree(join(memory, 'target'));
    return makeFolder(join(memory, 'target'));
  };
  const install = (): Argv => ropkg(target(), 'install', ...repositoryFlags(workload, http), workload.name);
  try {
    const times = await race(3, {
      'curl -Z': curl(workload, http, certificate, target),
      ropkg: { prepare: install },
      'ropkg without SHA instructions': { prepare: (): Argv => ['env', WITHOUT_SHA, ...install()] },
    });
    recordTimes('1.6 GB into memory', times);
    for (const name of ['ropkg', 'ropkg without SHA instructions'] as const)
      record(`1.6 GB into memory: ${name} / curl -Z`, times[name] / times['curl -Z'], 'x', { atMost: 1.3 });
    record('1.6 GB: peak memory', peakMegabytes(install()), 'MB', { atMost: 150 });
  } finally {
    removeTree(memory);
  }
}

export function huge(): Promise<void> {
  return withLink('loopback', async (link) => {
    const { http } = link;
    const workload = await hugeWorkload();
    await intoMemory(workload, link);

    const server = await startService(ropkg(workload.root, 'export', '--quiet', '--listen', '127.0.0.1:0'));
    try {
      const path = `pkg/${workload.fullName}.squashfs`;
      const exported = `${server.line.split(' ').at(-1)}/${path}`;
      const from = (url: string): Contender => ({ prepare: () => ['curl', '-sSf', '-o', '/dev/null', url] });
      const serving = await race(5, { export: from(exported), nginx: from(`${http}/${workload.mirror}/${path}`) });
      recordTimes('serving 1.6 GB', serving);
      record("serving 1.6 GB: export's rate / nginx's", serving.nginx / serving.export, 'x', { atLeast: 0.6 });
      record(`${CLIENTS} clients: failed`, await crowd(exported), '', { atMost: 0 });
      record(`${CLIENTS} clients: export's peak memory`, residentPeak(server), 'MB');
    } finally {
      await server.stop();
    }
  });
}
