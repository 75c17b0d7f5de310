/** Reads the lists that the host's own apt has fetched, for an answer that must not wait for a download. */
import { existsSync } from 'node:fs';
import { runTool } from '../../base/tools';
import { readList } from './apt';

/** Gives up, with false, at the time `deadline`. */
export async function hostListsHave(name: string, deadline: number): Promise<boolean> {
  const query = ['indextargets', '--no-release-info', '--format', '$(FILENAME)', 'Created-By: Packages'];
  const field = Buffer.from(`\nPackage: ${name}\n`);
  for (const list of (await runTool('apt-get', query)).split('\n').filter((path) => existsSync(path))) {
    let tail: Buffer = Buffer.from('\n');
    for await (const chunk of readList(list)) {
      const text = Buffer.concat([tail, chunk]);
      if (text.includes(field)) return true;
      if (Date.now() > deadline) return false;
      tail = text.subarray(-field.length);
    }
  }
  return false;
}
