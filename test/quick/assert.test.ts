import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { narrow } from '../support/assert';

for (const [name, found, wanted, fits] of [
  ['a key that is not named', { a: 1, b: 2 }, { a: 1 }, true],
  ['such a key inside an array', [{ a: 1, b: 2 }], [{ a: 1 }], true],
  ['a string that fits a pattern', { a: ['xy'] }, { a: [/^x/] }, true],
  ['a string that does not', { a: 'yx' }, { a: /^x/ }, false],
  ['a pattern for a missing key', {}, { a: /./ }, false],
  ['an extra element', { a: [1, 2] }, { a: [1] }, false],
  ['any element, where none is wanted', { a: [1] }, { a: [] }, false],
  ['a missing element', [1], [1, 2], false],
  ['a longer string', { a: '11\n' }, { a: '1\n' }, false],
  ['another type', { a: '1' }, { a: 1 }, false],
])
  t.equal(isDeepStrictEqual(narrow(found, wanted), wanted), fits, `hasFields ${fits ? 'accepts' : 'refuses'} ${name}`);
