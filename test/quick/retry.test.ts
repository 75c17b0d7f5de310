import t from 'tap';
import { RopkgError } from '../../base/errors';
import { StatusError } from '../../mirror/transport/request';
import { parseRetryAfter, Server, tryServers, withRetries } from '../../mirror/transport/retry';

t.jobs = 8;

let hosts = 0;
/** What is known of a server is kept by its address, so each test has its own. Nothing is sent to it. */
const newUrl = () => new URL(`http://127.0.0.1:${++hosts}/file`);
const busy = (seconds) => new StatusError(429, { retryAfter: String(seconds) });

/** A request that fails with these errors in turn, and then succeeds. */
function failing(...errors) {
  const attempt = async () => {
    const error = errors[attempt.count++];
    if (error) throw error;
    return 'done';
  };
  attempt.count = 0;
  return attempt;
}

t.test('Retry-After is read as seconds, and as a date in each form of RFC 9110', async (t) => {
  const now = Date.UTC(2026, 10, 6, 8, 49, 30);
  const rows = {
    ' 120 ': 120_000,
    0: 0,
    'Fri, 06 Nov 2026 08:49:37 GMT': 7000,
    'Friday, 06-Nov-26 08:49:37 GMT': 7000,
    'Fri Nov  6 08:49:37 2026': 7000,
    'Thu, 05 Nov 2026 08:49:37 GMT': 0,
    '-5': undefined,
    1.5: undefined,
    soon: undefined,
    '': undefined,
  };
  for (const [header, wait] of Object.entries(rows)) t.equal(parseRetryAfter(header, now), wait, header);
});

t.test('a failure that may pass gets three tries, and any other gets one', async (t) => {
  const passing = failing(...[500, 502, 503].map((status) => new StatusError(status)));
  await t.rejects(withRetries(newUrl(), passing), { message: 'the server answered 503' });
  t.equal(passing.count, 3);
  const lasting = failing(new StatusError(403, { retryAfter: '1' }));
  await t.rejects(withRetries(newUrl(), lasting), { message: 'the server answered 403' });
  t.equal(lasting.count, 1);
  await t.rejects(withRetries(newUrl(), failing(new TypeError('a bug'))), TypeError);
});

t.test('a try that gains bytes is not counted', async (t) => {
  const attempt = failing(...Array(9).fill(new StatusError(500)));
  t.equal(await withRetries(newUrl(), attempt, { progress: () => attempt.count }), 'done');
});

t.test('a wait that is asked for is announced, also if the client has reworded the error', async (t) => {
  const url = newUrl();
  const notes = [];
  const reworded = new RopkgError('network', 'the registry answered 429', { retryable: true, cause: busy(1) });
  t.equal(await withRetries(url, failing(reworded), { impatient: true, report: (event) => notes.push(event) }), 'done');
  t.strictSame(notes, [{ type: 'note', message: `${url.origin} is busy; asking again in 1 s` }]);
});

t.test('a wait that is too long is refused, and a question has less patience', async (t) => {
  const refusal = (seconds) => ({ message: `the server answered 429, and asks to wait another ${seconds} s` });
  await t.rejects(withRetries(newUrl(), failing(busy(121))), refusal(121));
  await t.rejects(withRetries(newUrl(), failing(busy(11)), { impatient: true }), refusal(11));
  const once = failing(new StatusError(503));
  await t.rejects(withRetries(newUrl(), once, { impatient: true }), { message: 'the server answered 503' });
});

t.test('a busy server is passed over for the next, which then comes first', async (t) => {
  const servers = [new Server('first'), new Server('second')];
  const asked = [];
  const attempt = async ({ address }) => {
    asked.push(address);
    if (address === 'first') throw busy(100);
  };
  await tryServers(servers, 'a', attempt);
  await tryServers(servers, 'b', attempt);
  t.strictSame(asked, ['first', 'second', 'second']);
});
