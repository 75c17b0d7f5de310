import { fuzzChunkTables } from './chunks';
import { fuzzControl, fuzzDebs } from './debian';
import { fuzzElf } from './elf';
import { fuzzPlans, fuzzRequests } from './front';
import { fuzzFuse } from './fuse';
import { fuzzHttp } from './http';

/** Adds a test for each parser, with `factor` times the inputs of a quick run. */
export function fuzzParsers(t, factor) {
  t.test('HTTP replies', async (t) => fuzzHttp(t, 1000 * factor));
  t.test('control files', async (t) => fuzzControl(t, 2000 * factor));
  t.test('.deb archives', async (t) => fuzzDebs(t, 100 * factor));
  t.test('ELF files', async (t) => fuzzElf(t, 2000 * factor));
  t.test('chunk tables', async (t) => fuzzChunkTables(t, 1500 * factor));
  t.test('FUSE requests', async (t) => fuzzFuse(t, 3000 * factor));
  t.test("the front's requests", async (t) => fuzzRequests(t, 1500 * factor));
  t.test("the front's plans, under sanitizers", async (t) => fuzzPlans(t, 4000 * factor));
}
