/** Says why a build has failed, and what to add to its recipe. */
import { type ErrorDetails, ignoring, RopkgError } from '../../base/errors';
import { toToml } from '../../base/toml/write';
import { readClosure } from '../../store/packages';
import type { Root } from '../../store/root';
import type { BuildOptions } from './build-options';
import type { BuildSandbox } from './build-sandbox';
import { buildRequirements, requiredNames } from './languages/python';
import { lastLines, readTail } from './logs';
import { needsInLog } from './needs/from-log';
import { type Need, needsOf, showNeed } from './needs/need';
import { type Providers, withProviders } from './needs/providers';
import type { Plan } from './plan';
import { SourceFolder } from './source/folder';

/** With several jobs, other output may follow the cause. */
const SEARCHED_BYTES = 256 * 1024;
const MATCHED_LINES = 25;
const MAX_SHOWN_STEP = 200;
const MAX_NEEDS = 50;

/** What the end of a log shows of the sandbox's limits and of common habits, the likeliest cause first. */
const CAUSES: { pattern: RegExp; advice: string }[] = [
  {
    pattern:
      /Connection refused|resolve host|name resolution|Network is unreachable|Name or service not known|Couldn't connect|GOPROXY=off|ENOTCACHED|unable to fetch/i,
    advice: 'it reached for the network, and a build has none. Put all that it needs in [source], or in [[sources]].',
  },
  {
    pattern: /Read-only file system|cannot (create|change permissions).* '\/(etc|usr|var|opt)\//,
    advice:
      'only the source folder, /tmp and $DESTDIR can be written. Install below "$DESTDIR$PREFIX": give that to the Makefile\'s own variable in flags, or add steps.',
  },
  {
    pattern: /(invalid|unknown) (user|group)|(changing|change) (owner|group)|Failed to set capabilities/,
    advice:
      'a build cannot give files away or set capabilities. Take that out with a patch or a flag, and declare it in [[privileged]].',
  },
  {
    pattern: /Hunk #\d+ FAILED|can't find file to patch|Reversed \(or previously/,
    advice: 'a patch does not fit this source. Mend it, or take it out of patches.',
  },
  {
    pattern: /multiple definition of/,
    advice: 'it was written for an older compiler. Add compiler-flags = { c = ["-fcommon"] }.',
  },
  {
    pattern: /\[-Werror[=\]]|warnings being treated as errors/,
    advice: 'it takes warnings for errors. Add compiler-flags = { c = ["-w"], cxx = ["-w"] }.',
  },
  {
    pattern: /note: module requires Go|requires go >=|invalid go version|is not in GOROOT|requires rustc/,
    advice: "it needs a newer compiler than the builder's. Add one to deps, from other apt sources or from a recipe.",
  },
  {
    pattern: /failed to select a version for the requirement/,
    advice:
      "Debian has another version of that crate. Add a patch to Cargo.toml, or take Debian's crates out of deps so that Cargo.lock is used.",
  },
  {
    pattern: /ERROR Missing dependencies/,
    advice: 'if only the version of one differs, add flags = ["--skip-dependency-check"].',
  },
  {
    pattern: /undefined reference to/,
    advice:
      'a library is not linked, or comes before the files that use it. Add it to compiler-flags, as in { c = ["-Wl,--no-as-needed", "-lm"] }.',
  },
  {
    pattern: /cannot find package "/,
    advice:
      "Debian lacks that Go package, or has another version of it. Take Debian's libraries out of deps, so that go.sum is used, or add a patch.",
  },
  {
    pattern: /not found|No such file|cannot find|No module named|Can't locate/i,
    advice:
      'a build sees no file of the host, and only the packages that are declared. Add what is missing to deps, or a patch if it is a file of the source.',
  },
];

const OTHER_CAUSE =
  'it lacks nothing that ropkg knows of. Add flags that turn the failing part off, or a patch: `ropkg patch` makes one.';

export class MissingPackagesError extends RopkgError {
  /** Debian's names. */
  readonly packages: string[];

  constructor(message: string, packages: string[], details: ErrorDetails) {
    super('tool-failed', message, details);
    this.packages = packages;
  }
}

interface Met {
  need: Need;
  name: string;
}

/** Each package once, and none that the build had already. */
function meet(providers: Providers, needs: Need[], present: ReadonlySet<string>): Met[] {
  const met = needs.slice(0, MAX_NEEDS).flatMap((need) => {
    const names = providers.of(need, true);
    return names[0] && !names.some((name) => present.has(name)) ? { need, name: names[0] } : [];
  });
  return met.filter(({ name }, at) => met.findIndex((each) => each.name === name) === at);
}

function adviceFor(met: Met[]): string {
  const lacks = met.map(({ need, name }) => `Debian's ${name} has ${showNeed(need)}`).join('; ');
  return `${lacks}. Add what is missing to deps: ${met.map(({ name }) => toToml(name)).join(', ')}.`;
}

export async function diagnose(
  root: Root,
  { plan, source }: BuildSandbox,
  log: string,
  options: BuildOptions,
): Promise<RopkgError> {
  const text = readTail(log, 2 ** 24);
  const step = [...text.matchAll(/^\$ (.*)\n?/gm)].at(-1);
  const output = lastLines(log).slice(-text.slice(step?.index).trimEnd().split('\n').length);
  if (!step)
    return new RopkgError('tool-failed', 'its sandbox did not start', {
      output,
      hint: '`ropkg doctor` checks this machine.',
    });
  const printed = text.slice(step.index + step[0].length).slice(-SEARCHED_BYTES);
  // A builder's step can be long, and the message has its start.
  if (output[0]?.startsWith('$ ') && output[0].length > MAX_SHOWN_STEP) output.shift();
  // Warnings, and what other jobs print, can push the cause out of sight.
  const first = /^.*\b(error|ERROR)\b[:[].*/m.exec(printed)?.[0].slice(0, 300);
  if (first && !output.some((line) => line.startsWith(first))) output.unshift(first, '...');
  const { sure, guesses } = needsInLog(printed);
  const manifests = readClosure(root, [...plan.deps, ...plan.tools]);
  if (plan.recipe.builder === 'python' && sure.length > 0) {
    const requirements = ignoring(['invalid', 'too-large'], () => buildRequirements(new SourceFolder(source)));
    sure.push(
      ...needsOf(
        'python',
        requiredNames(requirements, manifests.find(({ name }) => name === 'python3')?.version ?? ''),
      ),
    );
  }
  const present = new Set(manifests.map(({ name }) => name));
  const find = (providers: Providers): Met[] => {
    const met = meet(providers, sure, present);
    return met.length > 0 ? met : meet(providers, guesses, present).slice(0, 1);
  };
  const met = (sure.length + guesses.length > 0 && (await withProviders(root, options, find))) || [];
  const shown = printed.split('\n').slice(-MATCHED_LINES).join('\n');
  const cause = CAUSES.find(({ pattern }) => pattern.test(shown));
  // A command that was not found need not be what has stopped the build.
  const also = cause && cause !== CAUSES.at(-1) ? ` Or else: ${cause.advice}` : '';
  const advice = met.length > 0 ? adviceFor(met) + also : cause?.advice;
  const hint = `${advice ?? OTHER_CAUSE} \`ropkg log ${plan.recipe.name}\` shows the whole log, and --shell opens the sandbox at this point.`;
  const message = `the step \`${step[1]?.replace(/^\{ | \|\| \{.*/g, '').slice(0, 98)}\` failed`;
  if (met.length === 0) return new RopkgError('tool-failed', message, { output, hint });
  return new MissingPackagesError(
    message,
    met.map(({ name }) => name),
    { output, hint },
  );
}

export async function warnOfMissingPython(
  root: Root,
  { recipe }: Plan,
  names: string[],
  options: BuildOptions,
): Promise<void> {
  const needs = needsOf('python', names);
  const owners = await withProviders(root, options, (providers) => needs.map((need) => providers.of(need)[0]));
  for (const [index, need] of needs.entries()) {
    const advice = owners?.[index]
      ? `add Debian's ${owners[index]} to runtime-deps`
      : 'write a recipe for it, and add that to runtime-deps';
    options.report({ type: 'warning', message: `${recipe.name} needs ${showNeed(need)} in order to run; ${advice}` });
  }
}
