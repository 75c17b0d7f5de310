/** Answers the kernel's requests from the tree. */
import { constants } from 'node:os';
import { explain } from '../../base/errors';
import { Directory } from '../directory';
import { Leaf, type Node } from '../nodes';
import type { Tree } from '../tree';
import { NotReady } from '../waiting';
import * as wire from './protocol';

const { EINVAL, ENODATA, ENOENT, ENOSYS, ENOTDIR, ERANGE, ESTALE } = constants.errno;
const { Op, Flag, IN_HEADER: BODY } = wire;

/** The parts of a reply, an errno, or nothing for the requests that take no reply. */
export type Answer = Buffer[] | number | undefined;

interface Known {
  id: number;
  node: Node;
  /** How many times the kernel has been told of it, less those that it has forgotten. */
  lookups: number;
}

function nameIn(request: Buffer, at: number): string {
  return request.toString('latin1', at, request.indexOf(0, at));
}

/** A caller that gives no room asks for the size. */
function sizedReply(value: string | undefined, room: number): Answer {
  if (value === undefined) return ENODATA;
  if (room > 0) return value.length > room ? ERANGE : [Buffer.from(value, 'latin1')];
  const out = wire.zeroed(8);
  out.writeUInt32LE(value.length);
  return [out];
}

export class Operations {
  readonly #byId = new Map<number, Known>();
  readonly #byNode = new Map<Node, Known>();
  #listing = Buffer.alloc(0);
  #lastId = 0;
  #offered = 0;

  constructor(tree: Tree) {
    this.#tellOf(tree.top);
  }

  idOf(node: Node): number | undefined {
    return this.#byNode.get(node)?.id;
  }

  answer(request: Buffer): Answer {
    const opcode = request.readUInt32LE(4);
    const id = wire.read64(request, 16);
    switch (opcode) {
      case Op.init:
        this.#offered = request.readUInt32LE(BODY + 12);
        return [wire.initReply(request.readUInt32LE(BODY + 8), this.#offered)];
      case Op.forget:
        return this.#forget(id, wire.read64(request, BODY));
      case Op.batchForget:
        for (let left = request.readUInt32LE(BODY), at = BODY + 8; left > 0; left--, at += 16) {
          this.#forget(wire.read64(request, at), wire.read64(request, at + 8));
        }
        return undefined;
      case Op.interrupt:
        return undefined;
      case Op.statfs:
        return [wire.statfsReply()];
      case Op.open:
      case Op.opendir:
        return this.#open(opcode === Op.open ? Flag.noOpen : Flag.noOpendir);
      case Op.release:
      case Op.releasedir:
      case Op.destroy:
        return [];
      default: {
        const node = this.#byId.get(id)?.node;
        return node ? this.#answerFor(node, opcode, request) : ESTALE;
      }
    }
  }

  #answerFor(node: Node, opcode: number, request: Buffer): Answer {
    switch (opcode) {
      case Op.lookup:
        return node instanceof Directory ? this.#lookup(node, nameIn(request, BODY)) : ENOTDIR;
      case Op.getattr:
        return [wire.attributesReply(node.ino, node.attributes())];
      case Op.readlink:
        return node instanceof Leaf ? [Buffer.from(node.target, 'latin1')] : EINVAL;
      case Op.read:
        return node instanceof Leaf
          ? node.read(wire.read64(request, BODY + 8), request.readUInt32LE(BODY + 16))
          : EINVAL;
      case Op.readdir:
      case Op.readdirplus:
        if (!(node instanceof Directory)) return ENOTDIR;
        return [
          this.#list(node, wire.read64(request, BODY + 8), request.readUInt32LE(BODY + 16), opcode === Op.readdirplus),
        ];
      case Op.getxattr:
        return sizedReply(node.xattrs().get(nameIn(request, BODY + 8)), request.readUInt32LE(BODY));
      case Op.listxattr:
        return sizedReply([...node.xattrs().keys()].map((name) => `${name}\0`).join(''), request.readUInt32LE(BODY));
      default:
        return ENOSYS;
    }
  }

  /** ENOSYS tells a kernel that offers the flag to open files by itself from now on, and to keep their pages. */
  #open(flag: number): Answer {
    if (this.#offered & flag) return ENOSYS;
    const out = wire.zeroed(16);
    out.writeUInt32LE(2, 8); // FOPEN_KEEP_CACHE
    return [out];
  }

  #lookup(directory: Directory, name: string): Answer {
    const node = directory.lookup(name);
    if (!node) return directory.cachesMisses ? [wire.missingEntry()] : ENOENT;
    const attributes = node.attributes();
    const out = wire.zeroed(wire.ENTRY_SIZE);
    wire.writeEntry(out, 0, this.#tellOf(node), node.ino, attributes);
    return [out];
  }

  #list(directory: Directory, offset: number, room: number, plus: boolean): Buffer {
    const names = directory.names();
    const entrySize = plus ? wire.ENTRY_SIZE : 0;
    let at = 0;
    // The kernel offers far more room than most listings need, so the buffer is reused, and cleared entry by entry.
    if (this.#listing.length < room) this.#listing = Buffer.allocUnsafeSlow(room);
    const out = this.#listing;
    // The first two places are those of "." and "..".
    for (let index = offset; index < names.length + 2; index++) {
      const name = names[index - 2] ?? '..'.slice(0, index + 1);
      const size = entrySize + wire.direntSize(name);
      if (at + size > room) break;
      out.fill(0, at, at + size);
      const entry = index < 2 ? undefined : directory.entry(name);
      const ino = plus && entry && !entry.costly ? this.#describe(directory, name, out, at) : undefined;
      wire.writeDirent(out, at + entrySize, {
        ino: ino ?? directory.ino + index,
        next: index + 1,
        name,
        kind: entry?.kind ?? 'directory',
      });
      at += size;
    }
    return out.subarray(0, at);
  }

  /** An entry that cannot be described now is listed by name alone; a lookup then waits for it or fails. */
  #describe(directory: Directory, name: string, out: Buffer, at: number): number | undefined {
    try {
      const node = directory.lookup(name) as Node;
      const attributes = node.attributes();
      wire.writeEntry(out, at, this.#tellOf(node), node.ino, attributes);
      return node.ino;
    } catch (error) {
      if (!(error instanceof NotReady) && !explain(error)) throw error;
      return undefined;
    }
  }

  #tellOf(node: Node): number {
    let known = this.#byNode.get(node);
    if (!known) {
      known = { id: ++this.#lastId, node, lookups: 0 };
      this.#byNode.set(node, known);
      this.#byId.set(known.id, known);
    }
    known.lookups++;
    return known.id;
  }

  #forget(id: number, count: number): undefined {
    const known = this.#byId.get(id);
    if (!known) return;
    known.lookups -= count;
    if (known.lookups > 0) return;
    this.#byId.delete(id);
    this.#byNode.delete(known.node);
    known.node.release();
  }
}
