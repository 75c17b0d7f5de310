import fc from 'fast-check';
import t from 'tap';
import { components } from '../../base/graph';
import { rank } from '../../store/exchange';
import { FULL_NAME, fullNameOf, HOST_ARCH, matches, parseQuery, readingsOf } from '../../store/names';
import { compareVersions } from '../../store/versions';
import { tool } from '../support/cli';
import { SEED } from '../support/random';

const options = { seed: SEED, numRuns: 2000 };
const joined = (...parts) => fc.array(fc.constantFrom(...parts), { maxLength: 5 }).map((some) => some.join(''));
const piece = joined('0', '1', '9', '10', '007', '99999999999999999999', '.', '+', '~', 'a', 'Z', 'rc');
const version = fc
  .tuple(
    fc.constantFrom('', '', '0:', '1:', '12:'),
    fc.constantFrom('0', '1', '2'),
    piece,
    fc.constantFrom('', '', '-amd64', '-2'),
    fc.option(piece),
  )
  .map(
    ([epoch, first, rest, inner, revision]) =>
      `${epoch}${first}${rest}${revision === null ? '' : `${inner}-1${revision}`}`,
  );
const identity = fc.record({
  name: joined('b', '-', '+', '.', '2', '-amd64', '-i386-').map((rest) => `a${rest}`),
  arch: fc.constantFrom('amd64', 'arm64', 'i686'),
  version,
  revision: fc.nat(1000),
  tag: fc.option(fc.stringMatching(/^[a-z0-9]{8}$/), { nil: undefined }),
});

function check(t, property) {
  t.doesNotThrow(() => fc.assert(property, options));
}

t.test('a full name is safe in a path, reads back, and finds its package', async (t) => {
  const sameFields = (a, b) => ['name', 'arch', 'version', 'revision', 'tag'].every((field) => a[field] === b[field]);
  check(
    t,
    fc.property(identity, (each) => {
      const fullName = fullNameOf(each);
      return (
        FULL_NAME.test(fullName) &&
        !/[:/%\s]/.test(fullName) &&
        readingsOf(fullName).some((reading) => sameFields(reading, each)) &&
        matches(parseQuery(fullName), each)
      );
    }),
  );
  t.same(readingsOf('zsh-amd64-5.6.2-3'), [
    { name: 'zsh', arch: 'amd64', version: '5.6.2', revision: 3, tag: undefined },
  ]);
  t.equal(readingsOf('gcc-i686-host-amd64-8.2.0-3')[0].name, 'gcc-i686-host');
});

t.test('versions are ordered as dpkg orders them', async (t) => {
  const near = fc
    .tuple(version, fc.constantFrom('', '0', '~', '.', 'a', '+b1'))
    .map(([each, more]) => [each, each + more]);
  const pairs = fc.sample(fc.oneof(fc.tuple(version, version), near), { ...options, numRuns: 600 });
  const script =
    'while read a b; do if dpkg --compare-versions "$a" lt "$b"; then echo -1; elif dpkg --compare-versions "$a" eq "$b"; then echo 0; else echo 1; fi; done';
  const orders = tool(['sh', '-c', script], { input: pairs.map((pair) => `${pair.join(' ')}\n`).join('') })
    .trim()
    .split('\n')
    .map(Number);
  t.same(
    pairs.filter(([a, b], index) => compareVersions(a, b) !== orders[index]),
    [],
  );
  t.equal(new Set(orders).size, 3);
});

t.test('the winner of a path follows the rule, whatever the order', async (t) => {
  const member = fc
    .record({
      name: fc.constantFrom('a', 'a-b', 'b'),
      version: fc.constantFrom('1.9', '1.10', '1:0', '1.10~rc'),
      revision: fc.constantFrom(1, 9, 10),
      tag: fc.constantFrom('aaaaaaaa', 'bbbbbbbb'),
      isAsked: fc.boolean(),
    })
    .map((each) => ({ ...each, arch: HOST_ARCH, fullName: fullNameOf({ ...each, arch: HOST_ARCH }) }));
  const keepBest = (some, score) => some.filter((each) => score(each) === Math.max(...some.map(score)));
  const scores = [
    (each) => Number(each.isAsked),
    (each) => each.revision,
    (each) => ['1.9', '1.10~rc', '1.10', '1:0'].indexOf(each.version),
    (each) => -['a', 'a-b', 'b'].indexOf(each.name),
  ];
  const sets = fc
    .uniqueArray(member, { minLength: 1, selector: (each) => each.fullName })
    .chain((all) => fc.tuple(fc.constant(all), fc.shuffledSubarray(all, { minLength: all.length })));
  check(
    t,
    fc.property(sets, ([all, shuffled]) => {
      const ranked = (packages) =>
        rank({
          packages,
          asked: new Set(all.filter((each) => each.isAsked).map((each) => each.fullName)),
          alternatives: {},
        });
      return (
        scores.reduce(keepBest, all).includes(ranked(all)[0]) &&
        ranked(all).every((each, index) => each === ranked(shuffled)[index])
      );
    }),
  );
});

t.test('components hold exactly the cycles, dependencies first', async (t) => {
  check(
    t,
    fc.property(fc.array(fc.array(fc.nat(7), { maxLength: 3 }), { minLength: 8, maxLength: 8 }), (edges) => {
      const reach = (from) => {
        const seen = new Set([from]);
        for (const each of seen) for (const next of edges[each]) seen.add(next);
        return seen;
      };
      const groups = components(edges.keys(), (each) => edges[each]);
      const place = (each) => groups.findIndex((group) => group.includes(each));
      return (
        [...edges.keys()].every((a) =>
          [...reach(a)].every((b) => (reach(b).has(a) ? place(a) === place(b) : place(b) < place(a))),
        ) && groups.flat().length === 8
      );
    }),
  );
});
