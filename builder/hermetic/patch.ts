/** Sets the interpreter and search path of ELF files, with patchelf. */
import { copyFileSync, linkSync } from 'node:fs';
import { type Elf, readElf } from '../../base/elf';
import { RopkgError } from '../../base/errors';
import { removeFile } from '../../base/files';
import { fromBytes } from '../../base/text';
import { runTool } from '../../base/tools';

/** Keeps a command line well under the kernel's limit. */
const FILES_PER_CALL = 250;

export interface Edit {
  /** The file, which is changed in place. */
  source: string;
  elf: Elf;
  searchPath: string[];
  interpreter: string | undefined;
}

export async function patcherVersion(): Promise<string> {
  return (await runTool('patchelf', ['--version'])).trim();
}

/** One edit to a call: patchelf 0.14 can corrupt a file when it makes two. Files that need the same edit share a call. */
async function applyEach(
  edits: Edit[],
  flagsOf: (edit: Edit) => string[] | undefined,
  failed: Map<Edit, string>,
): Promise<void> {
  const groups = new Map<string, Edit[]>();
  for (const edit of edits) {
    const key = failed.has(edit) ? undefined : flagsOf(edit)?.join('\0');
    if (key) groups.get(key)?.push(edit) ?? groups.set(key, [edit]);
  }
  const run = async (flags: string[], some: Edit[]): Promise<void> => {
    try {
      await runTool('patchelf', [...flags, ...some.map(({ source }) => source)]);
    } catch (error) {
      if (!(error instanceof RopkgError) || error.code !== 'tool-failed') throw error;
      // An edit that has been made already changes nothing when it is made again.
      if (some.length > 1) for (const edit of some) await run(flags, [edit]);
      else failed.set(some[0] as Edit, 'patchelf cannot edit it');
    }
  };
  for (const [key, group] of groups) {
    for (let at = 0; at < group.length; at += FILES_PER_CALL)
      await run(fromBytes(key).split('\0'), group.slice(at, at + FILES_PER_CALL));
  }
}

function isAsPlanned({ source, elf, searchPath, interpreter }: Edit): boolean {
  const now = readElf(source);
  const summary = (each: Partial<Elf> | undefined): string =>
    JSON.stringify([each?.needed, each?.soname, each?.searchPath, each?.interpreter]);
  return summary(now) === summary({ ...elf, searchPath, interpreter: interpreter ?? elf.interpreter });
}

/** Makes the edits and reads each file back. Returns why some failed; those files are as they were. */
export async function patchFiles(edits: Edit[]): Promise<Map<Edit, string>> {
  for (const { source } of edits) copyFileSync(source, `${source}.orig`);
  const failed = new Map<Edit, string>();
  await applyEach(
    edits,
    ({ elf, searchPath }) => [...(elf.inheritsPath ? ['--force-rpath'] : []), '--set-rpath', searchPath.join(':')],
    failed,
  );
  await applyEach(edits, ({ interpreter }) => (interpreter ? ['--set-interpreter', interpreter] : undefined), failed);
  for (const edit of edits) {
    if (!failed.has(edit) && !isAsPlanned(edit)) failed.set(edit, 'it read back wrongly after patchelf');
    if (failed.has(edit)) {
      removeFile(edit.source);
      linkSync(`${edit.source}.orig`, edit.source);
    }
    removeFile(`${edit.source}.orig`);
  }
  return failed;
}
