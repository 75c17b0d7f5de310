/** A seeded sample of the upstream archives in Debian's source packages, across the builders. */
import assert from 'node:assert';
import { existsSync } from 'node:fs';
import { join, posix } from 'node:path';
import { silent } from '../../base/events';
import { makeFolder } from '../../base/fs/files';
import { sourcePackages, upstreamArchive } from '../../builder/recipe/source/debian-sources';
import { withHostIndex } from '../../builder/recipe/tools';
import { FileGoneError } from '../../debian/archive/client';
import { withContents } from '../../debian/index/contents';
import { tool } from './cli';
import { seeded } from './random';

/** It keeps a sample to minutes on two cores. */
const MAX_SIZE = 2 ** 20;

/** Debian's packaging says which kind a source is, and the archive must have such a file at its top. */
const KINDS = {
  cargo: { count: 1, packaging: /\bdh-cargo\b/, files: ['Cargo.toml'] },
  go: { count: 2, packaging: /\bdh-(sequence-)?golang\b/, files: ['go.mod'] },
  npm: { count: 1, packaging: /\b(dh-sequence-nodejs|pkg-js-tools|dh-nodejs)\b/, files: ['package.json'] },
  meson: { count: 4, packaging: /\bmeson\b/, files: ['meson.build'] },
  cmake: { count: 4, packaging: /\bcmake\b/, files: ['CMakeLists.txt'] },
  python: { count: 4, packaging: /\bdh-(python|sequence-python3)\b/, files: ['pyproject.toml', 'setup.py'] },
  perl: { count: 3, packaging: /(^|, )perl\b/, files: ['Makefile.PL', 'Build.PL'] },
  autotools: { count: 7, packaging: /./, files: ['configure', 'configure.ac'] },
  make: { count: 4, packaging: /./, files: ['Makefile', 'GNUmakefile', 'makefile'] },
};

export const SAMPLE_SIZE = Object.values(KINDS).reduce((sum, { count }) => sum + count, 0);

/** Only sources from which Debian makes a command, since something must be run. */
export function sampleSources(root, seed) {
  return withHostIndex(root, { report: silent }, async (index) => {
    const commandsOf = (binaries) =>
      withContents(
        index.client,
        { report: silent, onLack: (cause) => assert.fail(cause ?? 'no Contents') },
        (contents) => binaries.flatMap((each) => contents.commandsOf(each)).map((path) => posix.basename(path)),
      );
    const all = new Map();
    for await (const source of sourcePackages(index.client, () => true)) {
      const name = source.fields.get('package');
      const archive = upstreamArchive(source);
      const packaging = ['build-depends', 'build-depends-indep'].map((key) => source.fields.get(key) ?? '').join(', ');
      if (archive?.name.includes('.orig.') && archive.size <= MAX_SIZE && !all.has(name))
        all.set(name, { name, archive, packaging, binaries: source.fields.get('binary').split(/,\s*/) });
    }
    const left = [...all.keys()].sort();
    const random = seeded(seed);
    const chosen = [];
    const lacks = (kind) => chosen.filter((each) => each.kind === kind).length < KINDS[kind].count;
    while (Object.keys(KINDS).some(lacks)) {
      const { name, archive, packaging, binaries } = all.get(left.splice(random.below(left.length), 1)[0]);
      const kinds = Object.keys(KINDS).filter((kind) => KINDS[kind].packaging.test(packaging));
      const likely = kinds.length > 2 ? kinds.slice(0, 1) : kinds;
      const commands = likely.some(lacks) ? await commandsOf(binaries) : [];
      if (commands.length === 0) continue;
      const path = join(makeFolder(join(process.env.ROPKG_DEBIAN_CACHE, 'upstream')), archive.name);
      // A mirror may lack a file that its index lists.
      const isGone = (error) => error instanceof FileGoneError || Promise.reject(error);
      if (!existsSync(path) && (await index.client.fetch([{ uri: archive.uri, path }]).catch(isGone))) continue;
      const members = tool(['tar', '-tf', path]).split('\n');
      const has = (file) => members.some((member) => new RegExp(`^(\\./)?([^/]+/)?${file}$`).test(member));
      const kind = likely.find((each) => KINDS[each].files.some(has));
      if (kind && lacks(kind)) chosen.push({ name, kind, path, commands });
    }
    contents.close();
    return chosen;
  });
}
