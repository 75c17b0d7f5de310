/** A spare process: it loads what the quick verbs need, waits for a call, and takes the caller's place. */
import { openSync, readFileSync } from 'node:fs';
import { sha256 } from '../base/hash';
import { lazy } from '../base/lazy';
import { checked, native } from '../base/native';
import { closeAll, receive, send } from '../base/process/messages';
import { fromBytes } from '../base/text/text';
import { compactKind } from '../mirror/format/compact';
import { Root } from '../store/root';
import { restartClock } from './output';

const loadInstall = lazy<typeof import('./verbs/install')>(() => require('./verbs/install'));
const loadBatch = lazy<typeof import('./verbs/batch')>(() => require('./verbs/batch'));
const loadBuild = lazy<typeof import('./verbs/build')>(() => require('./verbs/build'));
const loadList = lazy<typeof import('./verbs/list')>(() => require('./verbs/list'));
const loadSearch = lazy<typeof import('./verbs/search')>(() => require('./verbs/search'));
const loadCandidates = lazy<typeof import('./completion/candidates')>(() => require('./completion/candidates'));
const loadIndexed = lazy<typeof import('../mirror/client/indexed')>(() => require('../mirror/client/indexed'));
const loadQueryDebian = lazy<typeof import('../system/query/debian')>(() => require('../system/query/debian'));
const loadNet = lazy<typeof import('node:net')>(() => require('node:net'));
const loadOs = lazy<typeof import('node:os')>(() => require('node:os'));
const loadTty = lazy<typeof import('node:tty')>(() => require('node:tty'));
const loadZlib = lazy<typeof import('node:zlib')>(() => require('node:zlib'));
const loadTools = lazy<typeof import('../builder/recipe/tools')>(() => require('../builder/recipe/tools'));

/** To the daemon; see sandbox/daemon/spare.ts. */
const SOCKET = 3;
const FOR_EVER = 2 ** 31 - 1;
const STREAMS = [0, 1, 2];

function preload(): void {
  loadInstall();
  loadBatch();
  loadBuild();
  loadList();
  loadSearch();
  loadCandidates();
  loadIndexed();
  loadQueryDebian();
  loadNet();
  loadOs();
  loadTty();
  loadZlib();
  sha256(compactKind());
  const { preloadTools } = loadTools();
  preloadTools(new Root(process.argv[3] as string));
}

function takePlace(variables: string[], folders: number[], streams: number[]): void {
  const [cwd, processFolder] = folders.map((fd) => `/proc/self/fd/${fd}`);
  const [, mask = '022'] = /^Umask:\s*(\d+)/m.exec(readFileSync(`${processFolder}/status`, 'latin1')) ?? [];
  process.umask(mask);
  process.chdir(cwd as string);
  for (const name of Object.keys(process.env)) delete process.env[name];
  // Of two variables with one name, the first counts.
  for (const each of variables.toReversed())
    if (each.indexOf('=') > 0) process.env[each.slice(0, each.indexOf('='))] = each.slice(each.indexOf('=') + 1);
  for (const stream of STREAMS) checked(native().copyDescriptor(streams[stream] as number, stream), 'dup2');
  closeAll([...folders, ...streams]);
}

/** Resolves to the arguments of the call, or to undefined if none will come. */
export async function awaitCall(): Promise<string[] | undefined> {
  native().closeOnExec(SOCKET);
  preload();
  const call = await receive(SOCKET, FOR_EVER);
  if (typeof call === 'string') return undefined;
  restartClock();
  const [front = -1, ...folders] = call.fds;
  const [, count, ...words] = call.words.map(fromBytes);
  const go = send(front, ['ready']) ? await receive(front, FOR_EVER) : 'closed';
  if (typeof go === 'string') return undefined;
  takePlace(words.slice(Number(count)), folders, go.fds);
  // Whatever ends the front, such as Ctrl-C, ends this process and its children.
  checked(native().dieWithPeer(front), 'fcntl');
  process.on('exit', (status) => {
    // Whoever reads the output need not wait for Node to end.
    const nothing = openSync('/dev/null', 'r+');
    for (const stream of STREAMS) native().copyDescriptor(nothing, stream);
    send(front, [String(status)]);
  });
  return words.slice(0, Number(count));
}
