import assert from 'node:assert/strict';
import { constants } from 'node:os';
import { Operations } from '../../../fuse/drivers/operations';
import { IN_HEADER, Op, read64, write64 } from '../../../fuse/drivers/protocol';
import { Tree } from '../../../fuse/tree';
import { rootId, viewPath } from '../../../fuse/view-path';
import { whenReady } from '../../../fuse/waiting';
import { TestRoot } from '../cli';
import { addPackage, noise } from '../packages';
import { mutate } from '../random';
import { bytesOf, fuzz, mutateText, mutateWords } from './engine';

const TOP = 1;
const CONTENT = noise(300_000);
const NUMBERS = [0, 0, 1, 2, 3, 24, 160, 4096, 131_071, 131_072, 299_999, 2 ** 20, 2 ** 31, 2 ** 32 - 1];
const WORDS = [
  'host=1',
  'file=etc%2Fa',
  'folder=etc%2Fa',
  'folder=usr',
  'link=usr%2Fbin%00b',
  'choice=a%3Db',
  'derived=a',
];
const TOKENS = ['%', '%2F', '%00', '..', '.', '=', '@', '\xff', '__proto__'];
const ERRNOS = new Map(Object.entries(constants.errno).map(([name, errno]) => [errno, name]));

function requestOf(opcode, id, body) {
  const request = Buffer.concat([Buffer.alloc(IN_HEADER), body]);
  request.writeUInt32LE(request.length, 0);
  request.writeUInt32LE(opcode, 4);
  write64(request, 16, id);
  return request;
}

function randomBody(random, opcode, ids, names) {
  const name = bytesOf(random.pick(names));
  const ended = Buffer.concat([
    random.below(2) ? name : mutateText(name, random, TOKENS).subarray(0, 1024),
    Buffer.alloc(1),
  ]);
  const body = Buffer.alloc(40);
  if (opcode === Op.lookup) return ended;
  body.writeUInt32LE(opcode === Op.batchForget ? random.below(3) : random.pick(NUMBERS));
  if (opcode === Op.getxattr) return Buffer.concat([body.subarray(0, 8), ended]);
  for (const at of [8, 24]) {
    write64(body, at, random.pick(opcode === Op.batchForget ? ids : [...NUMBERS, 2 ** 53, 2 ** 63]));
    write64(body, at + 8, random.pick(NUMBERS));
  }
  return body;
}

/** The driver answers EIO where a request ends before its fields do. No kernel sends one. */
function isCutShort(request) {
  if (request.length < IN_HEADER + 20) return true;
  return (
    request.readUInt32LE(4) === Op.batchForget && 8 + 16 * request.readUInt32LE(IN_HEADER) > request.length - IN_HEADER
  );
}

/** One session, so a request meets the nodes that earlier ones have looked up or forgotten. */
export async function fuzzFuse(t, runs) {
  const root = new TestRoot();
  const files = { 'bin/app': '#!/bin/sh\n', 'out/share/data': CONTENT, 'out/share/link': { link: 'data' } };
  const { fullName } = await addPackage(root, { name: 'app', files });
  await root.ok('install', 'app');
  const tree = new Tree(root, { report() {} });
  let operations = new Operations(tree);
  const ask = (request) => whenReady(() => operations.answer(request));
  const data = `${fullName}/out/share/data`;
  const view = viewPath(root, [fullName]);
  const paths = [
    data,
    `${fullName}/out/share/link`,
    'bin/app',
    '.system/usr/share/data',
    `${view}/system/usr/share/data`,
  ];
  // The root's id differs from run to run, so it would spoil the seed.
  const known = paths.flatMap((path) => path.split('/')).filter((name) => name !== rootId(root));
  const names = [...known, ...WORDS, '@', '.', '..', ''];
  const ids = [0];

  /** Gives the id of the last name, or undefined if one is missing. */
  async function walk(path, id = TOP) {
    for (const name of path.split('/')) {
      const answer = await ask(requestOf(Op.lookup, id, bytesOf(`${name}\0`)));
      id = Array.isArray(answer) ? read64(answer[0], 0) : 0;
      if (!id) return undefined;
      ids.push(id);
    }
    return id;
  }

  let dataId: number;
  async function refill() {
    // As after an unmount, which is when a kernel forgets the top.
    if (!Array.isArray(await ask(requestOf(Op.getattr, TOP, Buffer.alloc(16))))) operations = new Operations(tree);
    ids.length = 1;
    for (const path of paths) assert.ok(await walk(path), `${path} is gone`);
    dataId = await walk(data);
  }

  // A forgotten id may go to another node, so the file is known by its inode number.
  const inoOf = async (id) => read64((await ask(requestOf(Op.getattr, id, Buffer.alloc(16))))[0], 16);

  await refill();
  const dataIno = await inoOf(dataId);
  await fuzz(t, {
    runs,
    outcomes: ['answered', 'content', 'silent', 'cut short', 'ESTALE', 'ENOTDIR', 'EINVAL', 'ENOSYS'],
    generate(random) {
      const opcode = random.pick([
        ...Object.values(Op),
        ...Array(6).fill(Op.lookup),
        Op.read,
        Op.read,
        random.below(64),
      ]);
      const id = random.pick([TOP, dataId, ids.at(-1), random.pick(ids), random.pick(ids)]);
      const request = requestOf(opcode, id, randomBody(random, opcode, ids, names));
      return random.below(4) ? request : random.pick([mutate, mutateWords])(request, random);
    },
    async parse(request, random) {
      if (random.below(30) === 0) await refill();
      let answer: ReturnType<Operations['answer']>;
      try {
        answer = await ask(request);
      } catch (error) {
        if (error instanceof RangeError && isCutShort(request)) return 'cut short';
        throw error;
      }
      if (answer === undefined) return 'silent';
      if (typeof answer === 'number') return ERRNOS.get(answer) ?? assert.fail(`${answer} is no errno`);
      const opcode = request.readUInt32LE(4);
      const id = read64(request, 16);
      const reply = Buffer.concat(answer);
      if (opcode === Op.lookup && read64(reply, 0)) {
        ids.push(read64(reply, 0));
        // Where the name was a word of a view, this makes the view.
        await walk('@/system/usr/bin', ids.at(-1));
      }
      if (![Op.read, Op.readdir, Op.readdirplus].includes(opcode)) return 'answered';
      const offset = read64(request, IN_HEADER + 8);
      const room = request.readUInt32LE(IN_HEADER + 16);
      assert.ok(reply.length <= room, 'the reply is longer than was asked');
      if (opcode !== Op.read || (await inoOf(id)) !== dataIno) return 'answered';
      assert.ok(reply.equals(CONTENT.subarray(offset, offset + room)), 'the bytes are wrong');
      return 'content';
    },
  });
}
