/** How the generations of a booted system have fared: which boots, which did not, and which waits to be confirmed. */
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { readIfPresent, syncFileSystem, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { currentNumber } from '../../store/generations';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';

const standingSchema = z.object({
  format: z.literal(1),
  /** The last generation that reached its target. */
  good: z.optional(z.int()),
  /** Those that the system has left by itself. `created` tells one from a later one of the same number. */
  undone: z._default(z.array(z.object({ generation: z.int(), created: z.string(), why: z.string() })), []),
  /** `pid` is the command that has made it. The time runs once that has ended. */
  unconfirmed: z.optional(z.object({ generation: z.int(), previous: z.int(), milliseconds: z.int(), pid: z.int() })),
  /** The one that the next boot makes current, unless another than `previous` is current by then. */
  staged: z.optional(z.object({ generation: z.int(), previous: z.int() })),
});

export type Standing = z.infer<typeof standingSchema>;

const fileOf = (root: Root): string => join(root.state, 'standing.json');

/** A damaged file counts as none, since it must not keep a machine from booting. */
export function readStanding(root: Root): Standing {
  const text = readIfPresent(fileOf(root));
  const found = text && ignoring(['invalid'], () => parseJson(fileOf(root), standingSchema, text));
  return found || { format: 1, undone: [] };
}

/** The number of the generation that waits for the next boot. */
export function findStaged(root: Root): number | undefined {
  const { staged } = readStanding(root);
  return staged?.previous === currentNumber(root) ? staged.generation : undefined;
}

/** Returns what it was before. */
export function changeStanding(root: Root, change: (old: Standing) => Partial<Standing>): Standing {
  return exclusively(root, () => {
    const old = readStanding(root);
    const text = JSON.stringify({ ...old, ...change(old) });
    if (text === JSON.stringify(old)) return old;
    writeAtomically(fileOf(root), text, { durable: true });
    syncFileSystem(root.state);
    return old;
  });
}
