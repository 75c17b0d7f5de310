import t from 'tap';
import { LinkMeter } from '../../mirror/client/link-meter';

const MB = 1e6;

/** Plays `steps`, each of some milliseconds and the bytes that arrive at their end. Returns each change of the verdict. */
async function verdicts(downloads, steps) {
  let now = 0;
  const meter = new LinkMeter({ threshold: 20_000, now: () => now });
  const seen = [false];
  const play = async () => {
    for (const [milliseconds, bytes] of steps) {
      now += milliseconds;
      meter.count(bytes);
      if (meter.isFast !== seen.at(-1)) seen.push(meter.isFast);
    }
  };
  const nested = (left) => meter.download(() => (left > 1 ? nested(left - 1) : meter.request(play)));
  await nested(downloads);
  return seen;
}

const steady = (megabytesPerSecond, milliseconds) => Array(milliseconds).fill([1, megabytesPerSecond * 1000]);

t.test('a burst is not a fast link', async (t) => {
  t.strictSame(await verdicts(1, [[1, 1.1 * MB], ...steady(12.5, 3000)]), [false], 'a shaped link');
  const second = [[1000, MB], ...Array(7).fill([0, MB])];
  t.strictSame(await verdicts(8, [...second, ...second, ...second]), [false], 'a limit for each connection');
});

t.test('a rate that is kept up is', async (t) => {
  t.strictSame(await verdicts(1, steady(125, 20)), [false, true]);
  t.strictSame(await verdicts(8, steady(30, 2000)), [false, true]);
});

t.test('the verdict goes back when the link slows down, but not for a short stall', async (t) => {
  t.strictSame(await verdicts(1, [...steady(125, 200), [100, 1], ...steady(125, 200)]), [false, true]);
  t.strictSame(await verdicts(1, [...steady(125, 5000), ...steady(2.5, 500)]), [false, true, false]);
});
