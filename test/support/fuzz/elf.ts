import assert from 'node:assert/strict';
import { parseElfFrom } from '../../../base/elf/read';
import { editElf, UneditableError } from '../../../hermetic/elf-editor';
import { compile } from '../debs';
import { mutate } from '../random';
import { fuzz, mutateWords } from './engine';

/** Fails if the parser reads outside the file, or if what it reads or gives is out of proportion to the file. */
export function parseInProportion(bytes) {
  const most = 8 * bytes.length + 64;
  let total = 0;
  const read = (offset, length) => {
    assert.ok(offset === 0 || (offset > 0 && offset + length <= bytes.length), `it reads ${length} at ${offset}`);
    total += length;
    assert.ok(total <= most, 'it reads the same bytes again and again');
    return bytes.subarray(offset, offset + length);
  };
  const elf = parseElfFrom(read, bytes.length);
  assert.ok((elf?.needed ?? []).reduce((sum, name) => sum + name.length, 0) <= most, 'its names outgrow the file');
  return elf;
}

/** A 64-bit file whose note segments each cover all of it, and whose DT_NEEDED entries all name one string. */
export function repetitiveElf({ notes = 0, needed = 1, nameLength = 4 }) {
  const dynamic = 64 + 56 * (2 + notes);
  const strings = dynamic + 16 * (needed + 3);
  const bytes = Buffer.alloc(strings + nameLength + 1).fill('a', strings, strings + nameLength);
  bytes.write('\x7fELF\x02\x01');
  const put = (at, value) => bytes.writeUInt32LE(value, at);
  put(32, 64);
  put(54, 56);
  put(56, 2 + notes);
  const whole = (type) => ({ type, offset: 0, size: bytes.length });
  const segments = [whole(1), { type: 2, offset: dynamic, size: strings - dynamic }, ...Array(notes).fill(whole(4))];
  segments.forEach(({ type, offset, size }, row) => {
    put(64 + 56 * row, type);
    put(64 + 56 * row + 8, offset);
    put(64 + 56 * row + 32, size);
  });
  const tags = [
    { tag: 5, value: strings },
    { tag: 10, value: nameLength + 1 },
    ...Array(needed).fill({ tag: 1, value: 0 }),
  ];
  tags.forEach(({ tag, value }, row) => {
    put(dynamic + 16 * row, tag);
    put(dynamic + 16 * row + 8, value);
  });
  return bytes;
}

export function fuzzElf(t, runs) {
  const small = ['-s', '-Wl,-z,noseparate-code,-z,norelro,--build-id,-rpath,/a:/b'];
  const files = [
    compile('int main() {}', ...small),
    compile('int puts(const char *); int f() { return puts(""); }', '-shared', '-fPIC', '-Wl,-soname,f.so', ...small),
  ];
  return fuzz(t, {
    runs,
    outcomes: ['read', 'fragile', 'refused'],
    generate(random) {
      const count = () => random.pick([0, 1, 3, 200]);
      const file = random.below(10)
        ? random.pick(files)
        : repetitiveElf({ notes: count(), needed: count(), nameLength: 20 * count() });
      const changed = mutateWords(file, random, 0, random.pick([64, Math.min(700, file.length), file.length]));
      return random.below(2) ? changed : mutate(changed, random);
    },
    parse(bytes) {
      const elf = parseInProportion(bytes);
      if (!elf || elf.hasPayload) return elf ? 'fragile' : 'refused';
      try {
        editElf([bytes], { searchPath: ['/c'], inheritsPath: false, interpreter: '/d' });
      } catch (error) {
        if (!(error instanceof UneditableError)) throw error;
      }
      return 'read';
    },
  });
}
