/** A shell's variables, with their attributes and the values that local ones hide. */

interface Variable {
  value: string | undefined;
  /** For an array of bash, whose `value` is its first item. */
  items?: readonly string[];
  exported?: boolean;
  readonly?: boolean;
}

export class Variables {
  /** Where `getopts` goes on: an argument, and a letter in it. Setting OPTIND moves it. */
  cursor = { index: 1, offset: 0 };
  /** How often a variable has been set or unset. */
  changes = 0;
  #all = new Map<string, Variable>();
  #scopes: Map<string, Variable | undefined>[] = [];

  constructor(environment: Iterable<[string, string]>) {
    for (const [name, value] of environment) this.#all.set(name, { value, exported: true });
  }

  copy(): Variables {
    const copy = new Variables([]);
    copy.cursor = this.cursor;
    copy.#all = new Map(this.#all);
    copy.#scopes = this.#scopes.map((scope) => new Map(scope));
    return copy;
  }

  get(name: string): string | undefined {
    return this.#all.get(name)?.value;
  }

  /** A variable that is no array counts as one of a single item. */
  items(name: string): readonly string[] {
    const { value, items } = this.#all.get(name) ?? {};
    return value === undefined ? [] : [value, ...(items?.slice(1) ?? [])];
  }

  isReadonly(name: string): boolean {
    return this.#all.get(name)?.readonly === true;
  }

  change(name: string, change: Partial<Variable>): void {
    this.#put(name, { value: undefined, ...this.#all.get(name), ...change });
  }

  unset(name: string): void {
    this.#put(name, undefined);
  }

  environment(): Map<string, string> {
    const environment = new Map<string, string>();
    for (const [name, { value, exported, items }] of this.#all)
      if (exported && !items && value !== undefined) environment.set(name, value);
    return environment;
  }

  /** Runs a step, and then puts back the variables that it has made local. */
  inScope<T>(step: () => T): T {
    const scope = new Map<string, Variable | undefined>();
    this.#scopes.push(scope);
    try {
      return step();
    } finally {
      this.#scopes.pop();
      for (const [name, hidden] of scope) this.#put(name, hidden);
    }
  }

  /** False if it is local already. */
  makeLocal(name: string): boolean {
    const scope = this.#scopes.at(-1);
    return scope !== undefined && !scope.has(name) && Boolean(scope.set(name, this.#all.get(name)));
  }

  /** Whether a scope has it, leaving out the innermost `skipped` ones. */
  isLocal(name: string, skipped = 0): boolean {
    return this.#scopes.slice(0, this.#scopes.length - skipped).some((scope) => scope.has(name));
  }

  #put(name: string, variable: Variable | undefined): void {
    this.changes++;
    if (variable) this.#all.set(name, variable);
    else this.#all.delete(name);
    if (name === 'OPTIND') this.cursor = { index: Number(variable?.value) || 1, offset: 0 };
  }
}
