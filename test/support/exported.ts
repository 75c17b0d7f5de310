import { get } from 'node:http';
import { saveFreshness } from '../../store/freshness';
import { TestRoot } from './cli';
import { addPackage } from './packages';

export const HOSTILE = '<img src=x onerror="window.owned=1"> \x1b[31m\u202e&amp;';

/** The path is sent as it is spelled. */
export function fetchRaw(url, path, headers = {}, agent = undefined) {
  return new Promise((resolve, reject) => {
    const request = get(url, { path, headers, agent }, async (reply) => {
      const body = Buffer.concat(await reply.toArray());
      resolve({ status: reply.statusCode, headers: reply.headers, body, reused: request.reusedSocket });
    }).on('error', reject);
  });
}

/** A small store with something of everything. */
export async function sampleRoot() {
  const root = new TestRoot();
  const base = await addPackage(root, { name: 'libbase', files: { 'out/lib/libbase.so.1': 'x' } });
  const json = await addPackage(root, {
    name: 'libjson',
    summary: 'parses JSON text',
    needs: [base],
    files: { 'out/include/json/json.h': 'x' },
  });
  const files = { 'bin/jt': 'x', 'out/bin/jt': 'x' };
  for (const version of ['1.9', '1:1.10'])
    await addPackage(root, { name: 'json++', version, summary: 'a tool', needs: [json, base], files });
  await addPackage(root, { name: 'json', summary: 'the plain one' });
  await addPackage(root, { name: 'odd', summary: HOSTILE, files: { [`out/share/${HOSTILE}`]: 'x' } });
  const recipe = { upstream: null, debian: null, problem: null };
  saveFreshness(root, [
    { ...recipe, name: 'fresh', version: '1', debian: '1', outdated: false },
    { ...recipe, name: 'json', version: '1.0', upstream: '2.0', outdated: true },
  ]);
  return root;
}

export async function sampleServer(t, ...flags) {
  const root = await sampleRoot();
  return { root, server: await root.serve(t, ['export', '--listen', '127.0.0.1:0', ...flags]) };
}
