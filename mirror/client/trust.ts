/** Decides whether to believe an index, and remembers what later ones must live up to. */
import { join } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import { signatureFault, verifyBytes } from '../format/minisign';
import { type Index, parseIndex, rotationMessage, splitIndex } from '../format/schema';

const memorySchema = z.object({
  format: z.literal(1),
  /** For each retired key, the one that replaced it. */
  successors: z.record(z.string(), z.string()),
  /** The highest serial seen, by key and by the repository's name or address. */
  serials: z.record(z.string(), z.number()),
});

type Memory = z.infer<typeof memorySchema>;

export interface TrustedIndex {
  index: Index;
  bytes: Buffer;
  /** The key that signed it: the trusted one or a successor. Undefined if no signature was asked for. */
  signer: string | undefined;
}

function memoryFile(root: Root): string {
  return join(root.state, 'trust.json');
}

export function recall(root: Root): Memory {
  const text = readIfPresent(memoryFile(root));
  // A power loss leaves an unsynced file empty or zeroed. That must not lock the user out of every repository.
  if (!text || text.startsWith('\0')) return { format: 1, successors: {}, serials: {} };
  return parseJson(memoryFile(root), memorySchema, text);
}

function latestKey(memory: Memory, key: string): string {
  const seen = new Set<string>();
  let latest = key;
  for (let next = memory.successors[latest]; next && !seen.has(latest); next = memory.successors[latest]) {
    seen.add(latest);
    latest = next;
  }
  return latest;
}

/** The key that the index's rotations lead to. They are read before the index is trusted: each is signed itself. */
function followRotations(body: Buffer, key: string): string {
  try {
    const follows = (latest: string, { from, to, signature }: Index['rotations'][number]): string =>
      from === latest && verifyBytes(from, rotationMessage(to), Buffer.from(signature, 'base64')) ? to : latest;
    return parseIndex(body).rotations.reduce(follows, key);
  } catch (error) {
    // An index that cannot be parsed leads nowhere. It is refused later, for its signature or its form.
    if (!(error instanceof RopkgError)) throw error;
    return key;
  }
}

/** `scopes` are the repository's name and addresses. With no key, only the form and the expiry are checked. */
export function checkIndex(memory: Memory, bytes: Buffer, key: string | undefined, scopes: string[]): TrustedIndex {
  const { signature, body } = splitIndex(bytes);
  const signer = key && followRotations(body, latestKey(memory, key));
  const fault = signer && signatureFault(signer, body, signature);
  if (fault) {
    const retired = key !== latestKey(memory, key) ? ' The key that you gave has been replaced by its owner.' : '';
    throw new RopkgError('signature', fault, {
      hint: `compare the key with what \`ropkg key\` prints for the repository's owner.${retired}`,
    });
  }
  const index = parseIndex(body);
  const seen = Math.max(0, ...scopes.map((scope) => memory.serials[`${signer} ${scope}`] ?? 0));
  if (index.serial < seen) {
    throw new RopkgError(
      'rollback',
      `its index is a rollback: it has serial ${index.serial}, and ${seen} was seen before`,
      {
        hint: 'the mirror is behind, or is being tampered with; try another.',
      },
    );
  }
  if (Date.parse(index.expires) < Date.now()) {
    throw new RopkgError('expired', `its index expired on ${index.expires}`, {
      hint: "check this machine's clock, or ask the owner to run `ropkg mirror` again. Installed packages still run.",
    });
  }
  return { index, bytes, signer };
}

export function rememberIndex(root: Root, { index, signer }: TrustedIndex, key: string, scopes: string[]): void {
  const update = (memory: Memory): boolean => {
    const before = JSON.stringify(memory);
    const known = latestKey(memory, key);
    const rotatedAway = index.rotations.some(({ from }) => from === known);
    if (signer && signer !== known && rotatedAway) memory.successors[known] = signer;
    for (const scope of scopes)
      memory.serials[`${signer} ${scope}`] = Math.max(index.serial, memory.serials[`${signer} ${scope}`] ?? 0);
    return JSON.stringify(memory) !== before;
  };
  if (!update(recall(root))) return;
  try {
    exclusively(root, () => {
      const memory = recall(root);
      update(memory);
      makeFolder(root.state);
      writeAtomically(memoryFile(root), `${JSON.stringify(memory)}\n`);
    });
  } catch (error) {
    // Looking at a repository must work for a user who cannot write the root. An install fails at its own writes.
    if (!['system', 'no-space'].includes(explain(error)?.code ?? '')) throw error;
  }
}
