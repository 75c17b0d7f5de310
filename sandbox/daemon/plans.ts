/** The plans that a daemon keeps, and which calls each one serves. */
import { ABSENT, isWithin } from '../host-files';
import { environmentOf, type FrontRequest } from './request';

const MAX_PLANS = 256;
/** The variables that planning reads. */
const DECIDING = /^(HOME|XDG_DATA_HOME|SHELL|TERM|LANG|LC_\w+|ROPKG_(ROOT|FUSE|DEBUG|TRUSTED))=/;

export interface Plan {
  /** The front's steps, with its checks. */
  words: string[];
  /** The key of the namespace that it joins. */
  namespace: string;
  /** It does not serve a call from one of these folders. */
  hidden: string[];
  /** How many of ropkg's arguments it was made for. Those that follow are the command's. */
  argumentCount: number;
  /** The caller's variables that the project's values were made from. Null stands for one that was not set. */
  variables?: [name: string, value: string | null][] | undefined;
  /** If a project was looked for: the names that its file may have, and the file that was found. */
  project?: { names: string[]; file?: string | undefined } | undefined;
}

/** The plans for one command line, by project file; '' for none. */
type Variants = Map<string, Plan>;

export interface Match {
  plan: Plan;
  /** The project files that would go before the plan's, and so must not exist. */
  nearer: string[];
}

function callerOf({ namespace, shims, variables }: FrontRequest): string {
  return [namespace, shims, ...variables.filter((each) => DECIDING.test(each)).sort(), '--'].join('\0');
}

function* projectFiles(cwd: string, names: string[]): Generator<string> {
  for (let end = cwd === '/' ? 0 : cwd.length; cwd && end >= 0; end = end > 0 ? cwd.lastIndexOf('/', end - 1) : -1)
    for (const name of names) yield `${cwd.slice(0, end)}/${name}`;
}

function choose(variants: Variants, cwd: string): Match | undefined {
  const nearer: string[] = [];
  for (const file of projectFiles(cwd, variants.values().next().value?.project?.names ?? [])) {
    const plan = variants.get(file);
    if (plan) return { plan, nearer };
    nearer.push(file);
  }
  const plan = variants.get('');
  return plan && { plan, nearer };
}

export class PlanCache {
  /** The oldest first. */
  readonly #byCall = new Map<string, Variants>();

  get size(): number {
    return [...this.#byCall.values()].reduce((sum, variants) => sum + variants.size, 0);
  }

  /** The steps for this call, with checks that the front makes among its own files. */
  find(request: FrontRequest): { words: string[]; namespace: string } | undefined {
    let key = callerOf(request);
    for (let count = 0; !this.#byCall.has(key) && count < request.args.length; count++)
      key += `\0${request.args[count]}`;
    const variants = this.#byCall.get(key);
    const match = variants && choose(variants, request.cwd);
    if (!match || match.plan.hidden.some((folder) => isWithin(request.cwd, folder))) return undefined;
    const { variables = [] } = match.plan;
    if (variables.some(([name, value]) => (environmentOf(request).get(name) ?? null) !== value)) return undefined;
    const checks = match.nearer.flatMap((file) => ['check', file, ABSENT]);
    return { words: [...checks, ...match.plan.words], namespace: match.plan.namespace };
  }

  add(request: FrontRequest, plan: Plan): void {
    const key = [callerOf(request), ...request.args.slice(0, plan.argumentCount)].join('\0');
    const variants = this.#byCall.get(key) ?? new Map<string, Plan>();
    // A project that would have gone before this one is gone.
    for (const file of projectFiles(request.cwd, plan.project?.names ?? [])) {
      if (file === plan.project?.file) break;
      variants.delete(file);
    }
    this.#byCall.delete(key);
    this.#byCall.set(key, variants.set(plan.project?.file ?? '', plan));
    while (this.size > MAX_PLANS) this.#byCall.delete(this.#byCall.keys().next().value as string);
  }

  clear(): void {
    this.#byCall.clear();
  }
}
