/** Answers the kernel's requests from the tree. */
import { constants } from 'node:os';
import { explain } from '../../base/errors';
import { Directory, offsetAfter } from '../directory';
import { Leaf, MAX_READ, type Node, readAnySize } from '../nodes';
import type { Tree } from '../tree';
import { OverQuota } from '../view-registry';
import { NotReady } from '../waiting';
import { Journal } from './journal';
import { NodeTable } from './node-table';
import * as wire from './protocol';

const OWN_USER = process.geteuid?.();
const { EDQUOT, EINVAL, ENODATA, ENOENT, ENOSYS, ENOTDIR, ERANGE, ESTALE } = constants.errno;
const { Op, Flag, IN_HEADER: BODY } = wire;

/** The parts of a reply, an errno, or nothing for the requests that take no reply. */
export type Answer = Buffer[] | number | undefined;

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
  readonly nodes: NodeTable;
  readonly #tree: Tree;
  readonly #journal: Journal;
  #listing = Buffer.alloc(0);

  constructor(tree: Tree, journal: Journal = new Journal()) {
    this.nodes = new NodeTable(tree, journal);
    this.#tree = tree;
    this.#journal = journal;
  }

  answer(request: Buffer): Answer {
    const opcode = request.readUInt32LE(4);
    const id = wire.read64(request, 16);
    switch (opcode) {
      case Op.init:
        this.#journal.set('offered', request.readUInt32LE(BODY + 12));
        return [wire.initReply(request.readUInt32LE(BODY + 8), this.#journal.get('offered'))];
      case Op.forget:
        return void this.nodes.forget(id, wire.read64(request, BODY));
      case Op.batchForget:
        for (let left = request.readUInt32LE(BODY), at = BODY + 8; left > 0; left--, at += 16) {
          this.nodes.forget(wire.read64(request, at), wire.read64(request, at + 8));
        }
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
        const node = this.nodes.nodeOf(id);
        return node ? this.#answerFor(id, node, opcode, request) : ESTALE;
      }
    }
  }

  #answerFor(id: number, node: Node, opcode: number, request: Buffer): Answer {
    switch (opcode) {
      case Op.lookup:
        return node instanceof Directory ? this.#lookup(id, node, request) : ENOTDIR;
      case Op.getattr:
        return [wire.attributesReply(node.ino, node.attributes())];
      case Op.readlink:
        return node instanceof Leaf ? [Buffer.from(node.target, 'latin1')] : EINVAL;
      case Op.read:
        return node instanceof Leaf
          ? readAnySize(node, wire.read64(request, BODY + 8), request.readUInt32LE(BODY + 16))
          : EINVAL;
      case Op.readdir:
      case Op.readdirplus:
        if (!(node instanceof Directory)) return ENOTDIR;
        return [this.#list(id, node, request, opcode === Op.readdirplus)];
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
    if (this.#journal.get('offered') & flag) return ENOSYS;
    const out = wire.zeroed(16);
    out.writeUInt32LE(2, 8); // FOPEN_KEEP_CACHE
    return [out];
  }

  #lookup(id: number, directory: Directory, request: Buffer): Answer {
    const name = nameIn(request, BODY);
    const user = request.readUInt32LE(24);
    const { views } = this.#tree;
    try {
      views.asker = user === OWN_USER ? undefined : user;
      const node = directory.lookup(name);
      if (!node) return directory.cachesMisses ? [wire.missingEntry()] : ENOENT;
      const attributes = node.attributes();
      const out = wire.zeroed(wire.ENTRY_SIZE);
      wire.writeEntry(out, 0, this.nodes.tellOf(node, id, name), node.ino, attributes);
      return [out];
    } catch (error) {
      if (error instanceof OverQuota) return EDQUOT;
      throw error;
    } finally {
      views.asker = undefined;
    }
  }

  #list(id: number, directory: Directory, request: Buffer, plus: boolean): Buffer {
    const offset = wire.read64(request, BODY + 8);
    const room = Math.min(request.readUInt32LE(BODY + 16), MAX_READ);
    const names = directory.names();
    const entrySize = plus ? wire.ENTRY_SIZE : 0;
    let at = 0;
    // The kernel offers far more room than most listings need, so the buffer is reused, and cleared entry by entry.
    if (this.#listing.length < room) this.#listing = Buffer.allocUnsafeSlow(room);
    const out = this.#listing;
    // The offsets 0 and 1 are those of "." and "..", and 2 that of the first name.
    for (let index = offset <= 2 ? offset - 2 : directory.indexAt(offset); index < names.length; index++) {
      const name = names[index] ?? '..'.slice(0, index + 3);
      const size = entrySize + wire.direntSize(name);
      if (at + size > room) break;
      out.fill(0, at, at + size);
      const entry = index < 0 ? undefined : directory.entry(name);
      const ino = plus && entry && !entry.costly ? this.#describe(id, directory, name, at) : undefined;
      wire.writeDirent(out, at + entrySize, {
        ino: ino ?? directory.ino + index + 2,
        next: entry ? offsetAfter(name) : index + 3,
        name,
        kind: entry?.kind ?? 'directory',
      });
      if (entry) directory.lastListed = name;
      at += size;
    }
    return out.subarray(0, at);
  }

  /** An entry that cannot be described now is listed by name alone; a lookup then waits for it or fails. */
  #describe(id: number, directory: Directory, name: string, at: number): number | undefined {
    try {
      const node = directory.lookup(name) as Node;
      const attributes = node.attributes();
      wire.writeEntry(this.#listing, at, this.nodes.tellOf(node, id, name), node.ino, attributes);
      return node.ino;
    } catch (error) {
      if (!(error instanceof NotReady) && !explain(error)) throw error;
      return undefined;
    }
  }
}
