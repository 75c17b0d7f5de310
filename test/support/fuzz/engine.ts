/** Runs a parser on many inputs, and holds it to a result or an error of its own, in bounded time and memory. */
import { writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createContext, Script } from 'node:vm';
import { RopkgError } from '../../../base/errors';
import { mutate, SEED, seeded } from '../random';

/** These catch a hang or a blow-up. An input normally takes milliseconds and kilobytes. */
const MAX_MILLISECONDS = 20_000;
const MAX_GROWTH_KIB = 512 * 1024;
const MAX_MESSAGE = 10_000;

const context = createContext({});
const script = new Script('run()');

/** A timer alone cannot end a loop that never yields, and a script's time-out cannot end a wait. */
async function withDeadline(run) {
  let timer: NodeJS.Timeout;
  const late = new Promise((_, reject) => {
    timer = setTimeout(() => reject(new Error('it never finished')), MAX_MILLISECONDS);
  });
  try {
    context.run = run;
    return await Promise.race([script.runInContext(context, { timeout: MAX_MILLISECONDS }), late]);
  } finally {
    clearTimeout(timer);
  }
}

/** The word that `run` returns, or the code of its RopkgError. Anything else is thrown. */
export async function outcomeOf(run) {
  const before = process.resourceUsage().maxRSS;
  const outcome = await withDeadline(run).catch((error) => {
    if (!(error instanceof RopkgError)) throw error;
    if (error.message.length > MAX_MESSAGE) throw new Error(`its message has ${error.message.length} characters`);
    return error.code;
  });
  const growth = process.resourceUsage().maxRSS - before;
  if (growth > MAX_GROWTH_KIB) throw new Error(`it took ${growth} KiB`);
  return outcome;
}

/** The input is kept in a file, since it may be too long to print whole. */
export function reportFailure(t, run, input, cause) {
  const file = join(tmpdir(), `ropkg-fuzz-${process.pid}-${t.name.replace(/\W+/g, '-')}`);
  writeFileSync(file, input);
  t.fail(`TEST_SEED=${SEED}, run ${run}`, { cause, file, input: input.toString('base64', 0, 1500) });
}

/** Inputs that all failed at the first check would prove nothing, so each of `outcomes` must occur. */
export function checkReach(t, counts, outcomes) {
  const missing = outcomes.filter((outcome) => !counts[outcome]);
  t.strictSame(missing, [], `TEST_SEED=${SEED} gave ${JSON.stringify(counts)}`);
}

/** `generate` gives bytes. `parse` checks its own result, and returns a word for it. */
export async function fuzz(t, { runs, generate, parse, outcomes }) {
  const random = seeded();
  const counts = {};
  for (let run = 0; run < runs; run++) {
    const input = generate(random);
    try {
      const outcome = await outcomeOf(() => parse(input, random));
      counts[outcome] = (counts[outcome] ?? 0) + 1;
    } catch (error) {
      return reportFailure(t, run, input, error.stack);
    }
  }
  checkReach(t, counts, outcomes);
}

export const bytesOf = (text) => Buffer.from(text, 'latin1');

/** Between `least` and `most` results of `make`. */
export const several = (random, least, most, make) =>
  Array.from({ length: least + random.below(most - least + 1) }, make);

/** Changes bytes in place, or moves them: a piece is dropped, or repeated, or one of the format's tokens is put in. */
export function mutateText(bytes, random, tokens) {
  let text = bytes.toString('latin1');
  for (let left = random.below(4); left > 0; left--) {
    const at = random.below(text.length + 1);
    const piece = text.slice(at, at + random.below(12));
    const token = random.pick(tokens);
    const long = (random.below(2) ? piece : token).repeat(random.pick([2, 2, 2, 30, 30, 5000]));
    text = text.slice(0, at) + random.pick(['', token, token + piece, long]) + text.slice(at + piece.length);
  }
  return random.below(4) ? bytesOf(text) : mutate(bytesOf(text), random);
}

/** Sets a few aligned little-endian words to values at which sizes and offsets go wrong. */
export function mutateWords(bytes, random, from = 0, to = bytes.length) {
  const copy = Buffer.from(bytes);
  for (let left = to - from < 4 ? 0 : 1 + random.below(3); left > 0; left--) {
    const at = from + 4 * random.below((to - from) >> 2);
    const old = copy.readUInt32LE(at);
    const edges = [0, 1, old - 1, old + 1, old * 2, bytes.length, 0xffff, 2 ** 31 - 1, 2 ** 31, -1];
    copy.writeUInt32LE(random.pick(edges) >>> 0, at);
  }
  return copy;
}
