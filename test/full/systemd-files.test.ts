/** Compares ropkg with each suite's own systemd on all the units, sysusers.d files and tmpfiles.d files of Debian 12 and 13. */
import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import t from 'tap';
import { isTemplate, parseUnitName, withInstance } from '../../systemd/units/names';
import { tool } from '../support/cli';
import { corpusOf } from '../support/systemd-corpus';
import { compareSysusers, compareTmpfiles, enablerFor, makeRoot, testHardCases } from '../support/systemd-tools';

/** `least` is a little under what the suite has, since a point release may drop a package. */
const SUITES = [
  { suite: 'bookworm', version: 252, neighbours: [], least: { units: 2400, sysusers: 33, tmpfiles: 180 } },
  {
    suite: 'trixie',
    version: 257,
    neighbours: ['bookworm', 'sid'],
    least: { units: 2750, sysusers: 70, tmpfiles: 200 },
  },
];

function namesIn(top: string, folder: string): string[] {
  const folders = ['etc', 'lib', 'usr/lib'].map((each) => join(top, each, folder)).filter(existsSync);
  return [...new Set(folders.flatMap((each) => readdirSync(each)))];
}

const confsIn = (top: string, folder: string) => namesIn(top, folder).filter((name) => name.endsWith('.conf'));

/** A root with Debian's fixed accounts and the files of these packages. */
async function withRoot(tools: string, packages, files, use: (root: string) => Promise<void>) {
  const master = (table: string) => readFileSync(join(tools, `usr/share/base-passwd/${table}.master`), 'utf8');
  const root = makeRoot({ 'etc/passwd': master('passwd'), 'etc/group': master('group'), ...files });
  const copy = 'root=$1; shift; for each; do tar -c -C "$each" . | tar -x --keep-directory-symlink -C "$root"; done';
  tool(['sh', '-ec', copy, 'sh', root, ...packages.map(({ folder }) => folder)]);
  await use(root);
  rmSync(root, { recursive: true });
}

function differencesIn(subject: string, { ours, theirs, log }) {
  const keys = Object.keys({ ...ours, ...theirs }).filter((key) => !isDeepStrictEqual(ours[key], theirs[key]));
  return keys.map((key) => ({ subject, key, ours: ours[key], theirs: theirs[key], log }));
}

/** Most packages leave it to their scripts to make the accounts that their tmpfiles.d lines name. */
function accountsFor(folder: string) {
  const texts = tool(['sh', '-c', 'find "$1" -type f -path "*/tmpfiles.d/*" -exec awk 1 {} +', 'sh', folder]);
  const fields = texts.split('\n').flatMap((line) => (/^\s*#/.test(line) ? [] : line.trim().split(/\s+/).slice(3, 5)));
  const names = new Set(
    fields.map((field) => field.replace(/^:/, '')).filter((field) => /^[A-Za-z_][\w.-]*$/.test(field)),
  );
  const all = [...new Set(['root', ...names])].map((name, at) => ({ name, id: at && 500 + at }));
  return {
    'etc/passwd': all.map(({ name, id }) => `${name}:x:${id}:${id}::/:/bin/sh\n`).join(''),
    'etc/group': all.map(({ name, id }) => `${name}:x:${id}:\n`).join(''),
  };
}

for (const { suite, version, neighbours, least } of SUITES) {
  t.test(suite, async (t) => {
    const { packages, tools, namedBy } = corpusOf(suite, neighbours);
    t.comment(`the packages were found in the Contents indexes of: ${namedBy}`);
    testHardCases(t, tools, version);

    t.test('each unit, and an instance of each template', async (t) => {
      const differences = [];
      const counts = { files: 0, dropIns: 0, enabled: 0, links: 0 };
      for (const each of packages) {
        for (const scope of ['system', 'user']) {
          const names = namesIn(each.folder, `systemd/${scope}`);
          const units = names.filter(parseUnitName);
          // A drop-in may be for another package's unit.
          const extended = names.filter((name) => name.endsWith('.d')).map((name) => name.slice(0, -2));
          const lacking = extended.filter((name) => parseUnitName(name) && !units.includes(name));
          const standIns = Object.fromEntries(lacking.map((name) => [`usr/lib/systemd/${scope}/${name}`, '[Unit]\n']));
          const all = [...units, ...lacking];
          if (all.length === 0) continue;
          counts.files += units.length;
          counts.dropIns += extended.flatMap((name) => confsIn(each.folder, `systemd/${scope}/${name}.d`)).length;
          await withRoot(tools, [each], standIns, async (root) => {
            const enable = await enablerFor(tools, root, scope);
            for (const name of [...all, ...all.filter(isTemplate).map((unit) => withInstance(unit, 'a-b'))]) {
              const result = enable([name]);
              differences.push(...differencesIn(`${each.name}: ${name}`, result));
              counts.enabled++;
              counts.links += Object.keys(result.theirs).length;
            }
          });
        }
      }
      t.strictSame(differences, []);
      t.ok(counts.files >= least.units && counts.links > counts.files / 2, `compared ${JSON.stringify(counts)}`);
    });

    t.test("each package's sysusers.d files, and all of them together", async (t) => {
      const differences = [];
      const counts = { files: 0, lines: 0 };
      const owners = packages.filter(({ folder }) => namesIn(folder, 'sysusers.d').length > 0);
      for (const each of owners) {
        await withRoot(tools, [each], {}, async (root) => {
          const result = await compareSysusers(tools, root);
          differences.push(...differencesIn(each.name, result));
          counts.files += confsIn(each.folder, 'sysusers.d').length;
          counts.lines += result.lines.length;
        });
      }
      await withRoot(tools, owners, {}, async (root) => {
        differences.push(...differencesIn('all', await compareSysusers(tools, root)));
      });
      t.strictSame(differences, []);
      t.ok(counts.files >= least.sysusers && counts.lines >= counts.files, `compared ${JSON.stringify(counts)}`);
    });

    t.test("each package's tmpfiles.d files", async (t) => {
      const differences = [];
      const counts = { files: 0, lines: 0, paths: 0 };
      for (const each of packages.filter(({ folder }) => namesIn(folder, 'tmpfiles.d').length > 0)) {
        await withRoot(tools, [each], accountsFor(each.folder), async (root) => {
          const result = await compareTmpfiles(tools, root);
          differences.push(...differencesIn(each.name, result));
          counts.files += confsIn(each.folder, 'tmpfiles.d').length;
          counts.lines += result.lines.length;
          counts.paths += Object.keys(result.theirs).length;
        });
      }
      t.strictSame(differences, []);
      t.ok(counts.files >= least.tmpfiles && counts.paths >= counts.files, `compared ${JSON.stringify(counts)}`);
    });
  });
}
