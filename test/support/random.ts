/** TEST_SEED gives another run. */
export const SEED = Number(process.env.TEST_SEED ?? 1);

/** Mulberry32. */
export function seeded(seed = SEED) {
  let state = seed;
  const next = () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
  const below = (limit) => Math.floor(next() * limit);
  return { next, below, pick: (items) => items[below(items.length)] };
}

/** A copy with a few bytes changed, or cut short. */
export function mutate(bytes, random, from = 0) {
  const copy = Buffer.from(bytes);
  if (random.below(20) === 0) return copy.subarray(0, random.below(copy.length));
  for (let left = 1 + random.below(4); left > 0; left--) {
    const at = from + random.below(copy.length - from);
    copy.fill(
      random.pick([0, 0xff, 0x7f, random.below(256), copy[at] ^ (1 << random.below(8))]),
      at,
      Math.min(copy.length, at + random.pick([1, 1, 2, 4, 8])),
    );
  }
  return copy;
}
