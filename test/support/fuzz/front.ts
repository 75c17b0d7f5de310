import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { ownFile } from '../../../base/home';
import { PlanCache } from '../../../sandbox/daemon/plans';
import { environmentOf, parseRequest } from '../../../sandbox/daemon/request';
import { scratch, tool } from '../cli';
import { seeded } from '../random';
import { bytesOf, checkReach, fuzz, mutateText, reportFailure, several } from './engine';

/** How a packet is sent; see front.c. */
export const Form = { sound: 0, raw: 1, withFile: 2, withHugeFile: 3 };
/** The C library never frees a variable's value, so each process takes only so many cases. */
const BATCH = 2000;

let harness: string;

function buildHarness() {
  const program = join(scratch(), 'front');
  const flags =
    '-std=gnu11 -D_GNU_SOURCE -g -Wall -Wextra -Werror -fsanitize=address,undefined -fno-sanitize-recover=all';
  tool(['cc', ...flags.split(' '), '-o', program, ownFile('test/support/fuzz/front.c')]);
  const acting = tool(['nm', '--undefined-only', program]).match(/ (f?exec\w+|u?mount2?|setns|unshare|f?chdir)\b/g);
  assert.equal(acting, null, `front.c needs a stub for${acting}`);
  return program;
}

export const wordsOf = (words) => bytesOf(words.map((word) => `${word}\0`).join(''));

/** The packets that one front gets. */
export function frontCase(packets, isShim = false) {
  const numbers = (...values) => Buffer.from(Uint32Array.from(values).buffer);
  const parts = packets.flatMap(({ form = Form.sound, fds = 0, bytes }) => [numbers(form, fds, bytes.length), bytes]);
  return Buffer.concat([numbers(Number(isShim), packets.length), ...parts]);
}

/** After a fault, the case that caused it is the first one with no outcome. */
export function runFront(cases) {
  harness ??= buildHarness();
  const { status, signal, stdout, stderr } = spawnSync(harness, {
    input: Buffer.concat(cases),
    encoding: 'utf8',
    env: {},
  });
  const fault = status === 0 ? undefined : `${signal ?? status}: ${stderr.slice(0, 3000)}`;
  return { outcomes: stdout.split('\n').slice(0, -1), fault };
}

const TEXTS = ['', '-', 'PATH', 'PATH', 'A=B', '/a', '/a:/bb::c', '!missing', '0', '1', '2', '-1', '9'.repeat(30)];
const ARITIES = {
  check: 2,
  join: 1,
  refresh: 1,
  workdir: 1,
  set: 2,
  default: 2,
  unset: 1,
  clear: 0,
  prepend: 3,
  include: 3,
  word: 1,
  exec: 2,
  'exec-shim': 2,
  ...{
    companion: 0,
    unshare: 0,
    bind: 2,
    'try-bind': 2,
    'drop-entries': 2,
    'insert-after': 3,
    otherwise: 0,
    refuse: 1,
  },
  ...{ 'if-unset': 1, 'if-word': 1, 'if-command': 1, 'if-direct': 0, 'if-forbidden': 0 },
  ...{ shift: 0, 'add-word': 1, 'replace-word': 2 },
  ...{ 'exec-command': 1, 'exec-again': 0, 'exec-below': 1, 'exec-in': 1, 'exec-file': 1, 'exec-outside': 1 },
};

function randomPacket(random) {
  const text = () => (random.below(60) ? random.pick(TEXTS) : 'x'.repeat(random.pick([4095, 4096, 32_750])));
  const steps = several(random, 0, 7, () => {
    const name = random.pick([...Object.keys(ARITIES), 'word', 'word']);
    const step = [name, ...Array.from({ length: ARITIES[name] }, text)];
    return name === 'word' && random.below(10) === 0 ? Array(16).fill(step).flat() : step;
  });
  const plan = wordsOf(steps.flat());
  const bytes = random.below(3) ? plan : mutateText(plan, random, ['\0', 'join\x001\0', 'clear\0']);
  if (random.below(4)) return { bytes, fds: random.pick([0, 1, 2, 16]) };
  return {
    form: random.pick([Form.raw, Form.raw, Form.withFile, Form.withHugeFile]),
    fds: random.pick([0, 0, 1, 15, 16, 17, 18, 19, 32]),
    bytes: Buffer.concat([bytesOf(random.pick(['I', 'F', ''])), bytes]).subarray(0, 40_000),
  };
}

export function fuzzPlans(t, runs) {
  const random = seeded();
  const counts = {};
  for (let first = 0; first < runs; first += BATCH) {
    const cases = Array.from({ length: Math.min(BATCH, runs - first) }, () =>
      frontCase(
        several(random, 1, 3, () => randomPacket(random)),
        random.below(2) === 0,
      ),
    );
    const { outcomes, fault } = runFront(cases);
    if (fault) return reportFailure(t, first + outcomes.length, cases[outcomes.length] ?? Buffer.concat(cases), fault);
    for (const outcome of outcomes) counts[outcome] = (counts[outcome] ?? 0) + 1;
  }
  const refusals = ['EBADMSG', 'EMFILE', 'EPIPE'].map((errno) => `refused ${errno}`);
  checkReach(t, counts, ['exec 1', 'exec 3', 'exit 127', 'failed EBADMSG', 'returned', ...refusals]);
}

export function fuzzRequests(t, runs) {
  const original = wordsOf(['plan', '4.1', '', '/home/a/b', '2', 'run', 'jq', 'HOME=/home/a', 'LC_ALL=C', 'A=b=c']);
  const split = (bytes) => bytes.toString('latin1').split('\0').slice(0, -1);
  const plan = { words: ['clear'], namespace: 'n', hidden: ['/hidden'], argumentCount: 2, project: { names: ['p'] } };
  const cache = new PlanCache();
  return fuzz(t, {
    runs,
    outcomes: ['found', 'missed', 'invalid'],
    generate: (random) => mutateText(original, random, ['\0', '/', '//', '/a', '=', '9', '-', '--\0', '/hidden']),
    parse(bytes) {
      const words = split(bytes);
      const request = parseRequest(words);
      assert.deepEqual([...request.args, ...request.variables], words.slice(5));
      for (const name of environmentOf(request).keys()) assert.match(name, /^[^=]+$/);
      const found = cache.find(request);
      if (found) assert.equal(found.words.at(-1), 'clear');
      else cache.add(request, plan);
      assert.ok(cache.size <= 256);
      return found ? 'found' : 'missed';
    },
  });
}
