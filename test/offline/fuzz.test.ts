import t from 'tap';
import { parseFields, parseRelations } from '../../debian/deb/control';
import { fromWords } from '../../fuse/view-path';
import { debOf, paxMember, tarMember, unpackBytes } from '../support/fuzz/debian';
import { parseInProportion, repetitiveElf } from '../support/fuzz/elf';
import { bytesOf } from '../support/fuzz/engine';
import { Form, frontCase, runFront, wordsOf } from '../support/fuzz/front';
import { replyServer } from '../support/fuzz/http';
import { fuzzParsers } from '../support/fuzz/targets';

fuzzParsers(t, 1);

t.test('cases: a reply that could be read in two ways is declined', async (t) => {
  const download = await replyServer(t);
  const cases = [
    { head: 'HTTP/1.1 200 OK\r\nServer: a', body: 'abc' },
    { head: 'HTTP/1.1 200', body: 'abc' },
    { head: 'HTTP/1.1 2000 OK', body: undefined },
    { head: 'HTTP/1.1 200 OK\nTransfer-Encoding: chunked', body: undefined },
    { head: 'HTTP/1.1 200 OK\r\nServer: a\nTransfer-Encoding: chunked', body: undefined },
    { head: 'HTTP/1.1 200 OK\r\nTransfer-Encoding : chunked', body: undefined },
    { head: 'HTTP/1.1 200 OK\r\nTransfer-Encodin\0g: chunked', body: undefined },
  ];
  for (const { head, body } of cases)
    t.equal(await download(bytesOf(`${head}\r\nContent-Length: 3\r\n\r\nabc`)), body, JSON.stringify(head));
});

t.test('cases: control files', async (t) => {
  const fields = [
    { name: 'LF', text: 'Depends: a,\n b\nOther: c\n', value: 'a,\n b' },
    { name: 'CRLF', text: 'Depends: a,\r\n b\r\nOther: c\r\n', value: 'a,\r\n b' },
    { name: 'a line separator starts no field', text: 'Depends: a\nOther: c\u2028Depends: b\n', value: 'a' },
    { name: 'millions of lines', text: `Other: c${'\n .'.repeat(8e6)}\nDepends: a`, value: 'a' },
  ];
  for (const { name, text, value } of fields) t.equal(parseFields(text).get('depends'), value, name);
  for (const term of ['a (>=)', 'a (=>1)', 'a (<<<1)', 'a b'.repeat(5000)]) {
    const message = `"${term.slice(0, 200)}" is not a relation to a package`;
    t.throws(() => parseRelations(term), { code: 'invalid', message }, term.slice(0, 20));
  }
});

t.test('cases: .deb archives', async (t) => {
  const noSize = { code: 'damaged', message: 'its archive is damaged: "./file" has no valid size' };
  const zero = { code: 'invalid', message: 'its archive holds the path "a\\u0000b", which has a zero byte in it' };
  const cases = [
    { name: 'a size that is no number', members: [tarMember({ size: 'x' })], error: noSize },
    { name: 'a negative size', members: [paxMember('size', '-1'), tarMember({})], error: noSize },
    { name: 'a zero in a path', members: [paxMember('path', 'a\0b'), tarMember({})], error: zero },
    { name: 'a zero in a link', members: [paxMember('linkpath', 'a\0b'), tarMember({ type: '2' })], error: zero },
    {
      name: 'a header of gigabytes',
      members: [tarMember({ type: 'L', size: '77777777777' }), Buffer.alloc(17 * 2 ** 20)],
      error: { code: 'too-large', message: 'its archive holds a header of over 16 MiB' },
    },
  ];
  for (const { name, members, error } of cases) await t.rejects(unpackBytes(debOf(members)), error, name);
  const { tree } = await unpackBytes(debOf([tarMember({ name: './usr/large', body: '\0'.repeat(17 * 2 ** 20) })]));
  t.strictSame(
    [...tree.files()].map(([, entry]) => tree.read(entry).length),
    [17 * 2 ** 20],
    'a file may be longer',
  );
});

t.test('cases: an ELF file that names the same bytes again and again is refused', async (t) => {
  const cases = [
    { shape: { notes: 1, needed: 2 }, needed: ['aaaa', 'aaaa'] },
    { shape: { notes: 5000 }, needed: undefined },
    { shape: { needed: 1000, nameLength: 10_000 }, needed: undefined },
  ];
  for (const { shape, needed } of cases)
    t.strictSame(parseInProportion(repetitiveElf(shape))?.needed, needed, JSON.stringify(shape));
});

t.test('cases: a name that is too long for a file is no word of a view', async (t) => {
  for (const kind of ['', 'tool=', 'derived=']) {
    t.ok(fromWords([`${kind}app-amd64-1-1`]), `${kind}short`);
    t.equal(fromWords([`${kind}${'a'.repeat(250)}-amd64-1-1`]), undefined, `${kind}long`);
  }
});

t.test("cases: the front's plans", async (t) => {
  const plan = (...words) => ({ bytes: wordsOf(words) });
  const exec = ['exec', '1', 'missing'];
  const cases = [
    { name: 'a sound plan', packets: [{ ...plan('join', '2', ...exec), fds: 2 }], outcome: 'exec 2' },
    {
      name: 'too many descriptors',
      packets: [{ form: Form.raw, fds: 17, bytes: bytesOf('I') }],
      outcome: 'refused EMFILE',
    },
    { name: 'a namespace is missing', packets: [{ ...plan('join', '2', ...exec), fds: 1 }], outcome: 'returned' },
    {
      name: 'a plan that is given up leaves no words behind',
      packets: [plan('word', 'a', 'word', 'b'), plan('word', 'c', 'exec', '0', 'missing')],
      outcome: 'exec 1',
    },
    {
      name: 'a variable longer than the stack',
      packets: [plan('set', 'PATH', 'x'.repeat(2 ** 24), 'include', 'PATH', '/a', '', ...exec)],
      outcome: 'exec 2',
    },
  ];
  for (const { name, packets, outcome } of cases)
    t.strictSame(runFront([frontCase(packets)]), { outcomes: [outcome], fault: undefined }, name);
});
