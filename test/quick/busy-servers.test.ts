/** Each kind of client waits as Retry-After says. http.test.ts does the same for ropkg's own repositories. */
import { readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { download as downloadSource } from '../../builder/recipe/source/fetch';
import { download as downloadFromDebian } from '../../debian/archive/download';
import { Registry } from '../../pack/oci/registry';
import { scratch } from '../support/cli';
import { listen, serveFolder } from '../support/server';

t.jobs = 8;

const BODY = 'content '.repeat(1000);
const folder = scratch();
writeFileSync(join(folder, 'file'), BODY);

/** Each asks the server at `url` for something, and gives what it got. */
const CLIENTS = {
  "Debian's archive": async (url, report) => {
    const path = join(scratch(), 'file');
    await downloadFromDebian({ uri: `${url}/file`, path, size: BODY.length, sha256: sha256(BODY) }, { report });
    return readFileSync(path, 'utf8');
  },
  "a recipe's source": async (url, report) => {
    const path = join(scratch(), 'file');
    await downloadSource(`${url}/file`, path, { report });
    return readFileSync(path, 'utf8');
  },
  'a registry': async (url, report) => {
    await Registry.open({ host: new URL(url).host, repository: 'app', tag: 'latest' }, report);
    return BODY;
  },
};

/** It refuses all requests until the time that it names in its first reply. */
async function busyServer(t, milliseconds, toHeader) {
  const state = { refusals: 0, freeAt: undefined };
  const server = createServer((request, response) => {
    state.freeAt ??= Date.now() + milliseconds;
    if (Date.now() >= state.freeAt)
      return response.writeHead(request.method === 'POST' ? 202 : 200, { location: '/upload' }).end(BODY);
    state.refusals++;
    return response.writeHead(429, { 'retry-after': toHeader(state.freeAt) }).end();
  });
  return { state, url: await listen(t, server) };
}

const FORMS = { seconds: () => 2, 'a date': (time) => new Date(time + 1100).toUTCString() };

for (const [name, ask] of Object.entries(CLIENTS)) {
  for (const [form, toHeader] of Object.entries(FORMS))
    t.test(`${name} is asked again after ${form}`, async (t) => {
      const { url, state } = await busyServer(t, 1500, toHeader);
      const notes = [];
      t.equal(await ask(url, ({ message }) => notes.push(message)), BODY);
      t.equal(state.refusals, 1);
      t.match(notes.join('\n'), /^http:\S+ is busy; asking again in \d s$/);
    });

  t.test(`${name} is not waited for an hour`, async (t) => {
    const { url, state } = await busyServer(t, 3_600_000, () => 3600);
    await t.rejects(
      ask(url, () => {}),
      { code: 'network', message: /answered 429, and asks to wait another 3600 s$/ },
    );
    t.equal(state.refusals, 1);
  });
}

t.test('a download that is cut off goes on if it has a checksum, and otherwise starts again', async (t) => {
  const cutOnce = ({ response, body, count }) => {
    if (count > 1) return false;
    response.writeHead(200, { 'content-length': body.length }).write(body.subarray(0, 100), () => response.destroy());
    return true;
  };
  for (const [name, range] of [
    ["Debian's archive", 'bytes=100-'],
    ["a recipe's source", undefined],
  ]) {
    const { url, log } = await serveFolder(t, folder, cutOnce);
    t.equal(await CLIENTS[name](url), BODY);
    t.strictSame(
      log.map((entry) => entry.range),
      [undefined, range],
    );
  }
});
