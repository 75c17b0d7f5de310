/** Reads the lists that the host's own apt has fetched, for an answer that must not wait for a download. */
import { join } from 'node:path';
import { listIfPresent } from '../../../base/fs/files';
import { runTool, startTool } from '../../../base/process/tools';

/** The text of one of apt's lists. apt may keep them in forms that only it reads, such as lz4. */
async function* readList(path: string): AsyncGenerator<Buffer> {
  const { stdout, finished } = startTool('apt-helper', ['cat-file', path]);
  yield* stdout;
  await finished;
}

/** Gives up, with false, at the time `deadline`. */
export async function hostListsHave(name: string, deadline: number): Promise<boolean> {
  // `apt-get indextargets` would first read all the lists.
  const folder = /'(.*)'/.exec(await runTool('apt-config', ['shell', 'folder', 'Dir::State::Lists/d']))?.[1] ?? '';
  const field = Buffer.from(`\nPackage: ${name}\n`);
  for (const list of listIfPresent(folder).filter((file) => /_Packages(\.\w+)?$/.test(file))) {
    let tail: Buffer = Buffer.from('\n');
    for await (const chunk of readList(join(folder, list))) {
      const text = Buffer.concat([tail, chunk]);
      if (text.includes(field)) return true;
      if (Date.now() > deadline) return false;
      tail = text.subarray(-field.length);
    }
  }
  return false;
}
