/** A spare process: it loads what the quick verbs need, waits for a call, and takes the caller's place. */
import { openSync, readFileSync } from 'node:fs';
import { sha256 } from '../base/hash';
import { lazy } from '../base/lazy';
import { checked, native } from '../base/native';
import { closeAll, receive, send } from '../base/process/messages';
import { fromBytes } from '../base/text/text';
import { compactKind } from '../mirror/format/compact';
import { Root } from '../store/root';
import { HANDLERS } from './handlers';
import { restartClock } from './output';
import { adoptParent } from './shells/choose';

const loadTools = lazy<typeof import('../builder/recipe/tools')>(() => require('../builder/recipe/tools'));

const QUICK_VERBS = ['add', 'install', 'batch', 'build', 'list', 'search'];
/** What those verbs, and completion, would otherwise load while the user waits. */
const THEIR_MODULES = [
  lazy(() => require('./completion/candidates')),
  lazy(() => require('../mirror/client/indexed')),
  lazy(() => require('../mirror/client/compact')),
  lazy(() => require('../system/operations/project')),
  lazy(() => require('../system/operations/transaction')),
  lazy(() => require('../system/query/debian')),
  lazy(() => require('node:net')),
  lazy(() => require('node:os')),
  lazy(() => require('node:tty')),
  lazy(() => require('node:zlib')),
];

/** To the daemon; see sandbox/daemon/spare.ts. */
const SOCKET = 3;
const FOR_EVER = 2 ** 31 - 1;
const STREAMS = [0, 1, 2];

function preload(): void {
  for (const verb of QUICK_VERBS) HANDLERS[verb]?.();
  for (const load of THEIR_MODULES) load();
  sha256(compactKind());
  const { preloadTools } = loadTools();
  preloadTools(new Root(process.argv[3] as string));
}

function takePlace(variables: string[], folders: number[], streams: number[]): void {
  const [cwd, processFolder] = folders.map((fd) => `/proc/self/fd/${fd}`);
  const status = readFileSync(`${processFolder}/status`, 'latin1');
  process.umask(/^Umask:\s*(\d+)/m.exec(status)?.[1] ?? '022');
  adoptParent(Number(/^PPid:\s*(\d+)/m.exec(status)?.[1]));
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
