/** One full name is one image and one manifest, in every version of ropkg and on every machine. */
import t from 'tap';
import { brokenPromises, makeDigests, recordedDigests } from '../support/golden/digests';

t.test('conversions and builds give the recorded names and bytes', async (t) => {
  const recorded = recordedDigests();
  const made = await makeDigests();
  const namesOf = (digests) => Object.keys(digests).map((name) => digests[name].fullName);
  t.ok(Object.keys(made).length >= 30, 'at least 30 packages are compared');
  t.strictSame(brokenPromises(recorded, made), [], 'no package has other bytes under its recorded name');
  t.strictSame(namesOf(made), namesOf(recorded), 'the names are the recorded ones; if not, run `make golden`');
});

t.test('other bytes under a recorded name are refused, with the counter to raise', async (t) => {
  const recorded = recordedDigests();
  const after = (name, change) => brokenPromises(recorded, { ...recorded, [name]: { ...recorded[name], ...change } });
  t.match(after('elf-pie', { image: '0' }), [
    /^elf-pie-\S+ has other bytes in its image .* raise VERSION in \S*hermetic/,
  ]);
  t.match(after('users', { manifest: '0' }), [/in its manifest .* raise CONVERSION in \S*debian\/settings\.ts/]);
  t.match(after('built-split-doc', { image: '0' }), [/raise VERSION in builder\/recipe\/plan\.ts/]);
  t.strictSame(after('users', { fullName: 'users-amd64-1.0-1.renamed0', image: '0' }), []);
});
