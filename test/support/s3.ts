/** A real S3 server on loopback: conda-forge's SeaweedFS, which is installed into .cache at its first use. */
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { createServer as createListener } from 'node:net';
import { join } from 'node:path';
import { CreateBucketCommand, S3Client } from '@aws-sdk/client-s3';
import { removeFile } from '../../base/fs/files';
import { eventually, scratch, start } from './cli';
import { installFromConda } from './conda-tools';
import { listen } from './server';

const PACKAGE = 'seaweedfs>=4.18';
export const CREDENTIALS = { accessKeyId: 'publisher', secretAccessKey: 'a-secret-for-tests' };

// Nothing of the developer's own AWS set-up may reach a test.
for (const name of Object.keys(process.env)) if (name.startsWith('AWS_')) delete process.env[name];
Object.assign(process.env, {
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

async function freePorts(count) {
  const listeners = Array.from({ length: count }, () => createListener().listen(0, '127.0.0.1'));
  await Promise.all(listeners.map((listener) => once(listener, 'listening')));
  const ports = listeners.map((listener) => listener.address().port);
  await Promise.all(listeners.map((listener) => once(listener.close(), 'close')));
  return ports;
}

async function startWeed(weed) {
  const folder = scratch();
  const identities = [
    {
      name: 'publisher',
      credentials: [{ accessKey: CREDENTIALS.accessKeyId, secretKey: CREDENTIALS.secretAccessKey }],
      actions: ['Admin', 'Read', 'List', 'Write'],
    },
    { name: 'anonymous', actions: ['Read'] },
  ];
  writeFileSync(join(folder, 's3.json'), JSON.stringify({ identities }));
  const listeners = ['s3', 'master', 'volume', 'filer'].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);
  const ports = await freePorts(listeners.length);
  const settings = {
    ...Object.fromEntries(listeners.map((name, at) => [name, ports[at]])),
    dir: folder,
    ip: '127.0.0.1',
    'ip.bind': '127.0.0.1',
    'master.telemetry': false,
    'master.peers': 'none',
    'master.volumeSizeLimitMB': 1024,
    'volume.max': 50,
    'volume.minFreeSpace': '1MiB',
    'filer.localSocket': join(folder, 'filer.sock'),
    s3: true,
    's3.config': join(folder, 's3.json'),
    's3.localSocket': join(folder, 's3.sock'),
    's3.port.iceberg': 0,
  };
  const flags = Object.entries(settings).map(([name, value]) => `-${name}=${value}`);
  const running = start([weed, `-logdir=${folder}`, 'server', ...flags], { cwd: folder, env: { HOME: folder } });
  // It has no flag for these sockets, and leaves them when it is killed.
  const sockets = listeners.flatMap((name, at) =>
    name.endsWith('.grpc') ? `/tmp/seaweedfs-${name.split('.')[0]}-grpc-${ports[at]}.sock` : [],
  );
  running.finished.then(() => sockets.map(removeFile));
  return { running, url: `http://127.0.0.1:${ports[0]}` };
}

/** It has the bucket `packages`, which anybody may read. `env` makes ropkg use it. */
export async function serveS3(t, tries = 3) {
  const { running, url } = await startWeed(join(installFromConda('seaweedfs', PACKAGE), 'weed'));
  t.teardown(() => running.stop('SIGKILL'));
  const client = new S3Client({
    endpoint: url,
    region: 'us-east-1',
    defaultsMode: 'standard',
    forcePathStyle: true,
    credentials: CREDENTIALS,
    requestChecksumCalculation: 'WHEN_REQUIRED',
  });
  t.teardown(() => client.destroy());
  const hasEnded = () => running.child.exitCode !== null;
  const isReady = () =>
    client.send(new CreateBucketCommand({ Bucket: 'packages' })).then(
      () => true,
      (error) => /^BucketAlready/.test(error.name),
    );
  await eventually(async () => hasEnded() || (await isReady()), 'the S3 server', 120_000);
  // Another test may have taken one of the ports meanwhile.
  if (hasEnded() && tries > 1) return serveS3(t, tries - 1);
  if (hasEnded()) throw new Error(`the S3 server ended: ${running.seen.stderr}`);
  const env = {
    AWS_ENDPOINT_URL: url,
    AWS_ACCESS_KEY_ID: CREDENTIALS.accessKeyId,
    AWS_SECRET_ACCESS_KEY: CREDENTIALS.secretAccessKey,
  };
  return { url, client, env };
}

/**
 * Stands between ropkg and the server. `state.fault` sees each request first, and may wait before it goes on. If it gives
 * 'cut', the server gets the request, and its reply is lost. If it gives a status, that is the reply.
 */
export async function interpose(t, s3, fault = undefined) {
  const state = { fault, log: [], env: s3.env };
  const pass = async (incoming, response) => {
    const { method, url, headers } = incoming;
    const asked = { method, path: decodeURIComponent(url.split('?')[0]), url, headers };
    state.log.push(asked);
    const verdict = await state.fault?.(asked);
    if (typeof verdict === 'number') return incoming.resume().on('end', () => response.writeHead(verdict).end());
    const outgoing = request(s3.url + url, { method, headers }, (reply) => {
      if (verdict === 'cut') return reply.resume().on('end', () => response.destroy());
      return reply.pipe(response.writeHead(reply.statusCode, reply.headers));
    });
    incoming.on('error', () => outgoing.destroy());
    return incoming.pipe(outgoing.on('error', () => response.destroy()));
  };
  state.env = { ...s3.env, AWS_ENDPOINT_URL: await listen(t, createServer(pass)) };
  return state;
}
