/**
 * A driver over the fuse-native package (libfuse 2). It works by path and cannot tell the kernel of changes, so it
 * uses short time-outs. Its names pass through UTF-8, so others cannot be opened.
 */

import { constants } from 'node:os';
import { messageOf, RopkgError } from '../../base/errors';
import { listMounts } from '../../base/fs/mounts';
import { ownProgram } from '../../base/home';
import { lazy } from '../../base/lazy';
import { fromBytes, toBytes } from '../../base/text/text';
import { Directory, descend } from '../directory';
import { Leaf, type Node } from '../nodes';
import type { Tree } from '../tree';
import { whenReady } from '../waiting';
import { modeOf, ownerOf, type Session } from './driver';

const loadFuseNative = lazy<FuseClass>(() => require('fuse-native'));

const { EINVAL, EIO, ENOENT, ENOTDIR } = constants.errno;
const TIMEOUT_MS = 200;

type Done = (result: number, value?: unknown) => void;

interface Fuse {
  mount(done: (error?: Error) => void): void;
  _fuseOptions(): string;
}

type FuseClass = new (directory: string, operations: object, options: object) => Fuse;

function loadFuse(): FuseClass {
  // The portable archive and a packed system bring their own Node, and no npm packages.
  if (ownProgram('node'))
    throw new RopkgError(
      'missing-tool',
      "this copy of ropkg has no fuse-native driver, which needs the host's libfuse 2",
      {
        hint: "it runs on its own libraries and cannot use the host's. Leave out --driver, or install ropkg with npm.",
      },
    );
  try {
    return loadFuseNative();
  } catch (error) {
    throw new RopkgError('missing-tool', `cannot load the fuse-native driver: ${messageOf(error).split('\n')[0]}`, {
      hint: "it needs Debian's libfuse2 and npm's optional fuse-native; --driver kernel needs neither.",
      cause: error,
    });
  }
}

function operationsOver(tree: Tree): object {
  const at = (path: string, done: Done, use: (node: Node) => Parameters<Done>): void => {
    const ask = (): Parameters<Done> => {
      const node = descend(tree.top, toBytes(path));
      return node ? use(node) : [-ENOENT];
    };
    whenReady(ask).then(
      (answer) => done(...answer),
      (error: unknown) => {
        tree.pool.logFailure(error);
        done(-EIO);
      },
    );
  };
  const stat = (node: Node): object => {
    const attributes = node.attributes();
    const { uid, gid } = ownerOf(attributes);
    const { size, links, device, mtime } = attributes;
    const time = mtime * 1000;
    return {
      mode: modeOf(attributes),
      uid,
      gid,
      size,
      nlink: links,
      rdev: device,
      ino: node.ino >>> 0,
      blocks: Math.ceil(size / 512),
      atime: time,
      mtime: time,
      ctime: time,
    };
  };
  const copy = (slices: Buffer[], out: Buffer): number =>
    slices.reduce((length, slice) => length + slice.copy(out, length), 0);
  return {
    getattr: (path: string, done: Done): void => at(path, done, (node) => [0, stat(node)]),
    readdir: (path: string, done: Done): void =>
      at(path, done, (node) =>
        node instanceof Directory ? [0, ['.', '..', ...node.names().map(fromBytes)]] : [-ENOTDIR],
      ),
    readlink: (path: string, done: Done): void =>
      at(path, done, (node) => (node instanceof Leaf ? [0, fromBytes(node.target)] : [-EINVAL])),
    read: (path: string, _fd: number, out: Buffer, length: number, offset: number, done: Done): void =>
      at(path, done, (node) => [node instanceof Leaf ? copy(node.read(offset, length), out) : -EINVAL]),
    listxattr: (path: string, done: Done): void =>
      at(path, done, (node) => [0, [...node.xattrs().keys()].map(fromBytes)]),
    getxattr: (path: string, name: string, _position: number, done: Done): void =>
      at(path, done, (node) => {
        const value = node.xattrs().get(toBytes(name));
        return [0, value === undefined ? undefined : Buffer.from(value, 'latin1')];
      }),
  };
}

export async function serveWithFuseNative(tree: Tree, directory: string): Promise<Session> {
  const fuse = new (loadFuse())(directory, operationsOver(tree), { timeout: false });
  const seconds = TIMEOUT_MS / 1000;
  const options = [
    'ro,nosuid,nodev,fsname=ropkg,subtype=ropkg,default_permissions,use_ino,kernel_cache',
    `entry_timeout=${seconds},attr_timeout=${seconds},negative_timeout=0`,
  ];
  // The package has no setting for most of these.
  fuse._fuseOptions = (): string => `-o${options.join(',')}${process.geteuid?.() === 0 ? ',allow_other' : ''}`;
  await new Promise<void>((resolve, reject) =>
    fuse.mount((error) => (error ? reject(new RopkgError('system', error.message, { cause: error })) : resolve())),
  );
  let timer: NodeJS.Timeout;
  let onEnd: () => void;
  // The package does not say when someone else unmounts.
  const ended = new Promise<void>((resolve) => {
    onEnd = resolve;
    timer = setInterval(() => listMounts().some(({ point }) => point === directory) || resolve(), 500);
  }).then(() => clearInterval(timer));
  const invalidate: Session['invalidate'] = (changes) =>
    new Promise((resolve) => setTimeout(resolve, changes.length > 0 ? TIMEOUT_MS + 20 : 0));
  return { ended, invalidate, refresh: async () => invalidate(await tree.refresh()), close: async () => onEnd() };
}
