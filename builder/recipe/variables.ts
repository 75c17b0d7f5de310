/** Variables in a recipe's steps, flags and env. Any other `$` is text, as it is in `$ORIGIN`. */
import { basename } from 'node:path';
import type { KeyPath } from '../../base/formats';
import type { Recipe } from './recipe';

const NAMES = ['PREFIX', 'DESTDIR', 'JOBS'];
const REFERENCE = /(\$?)\$(?:\{(dep:[^}]*|\w+)\}|(\w+))/g;
const DEPENDENCY = 'dep:';

/** A text of the recipe, and the plain variables that it may use. Every text may use `${dep:NAME}`. */
interface Place {
  key: KeyPath;
  text: string;
  names: string[];
}

/** A shell has the variables in its environment, and its own rules for quoting them. */
function isShellScript(step: string[], index: number): boolean {
  const shell = step.findIndex((word) => /^(ba|da)?sh$/.test(basename(word)));
  const option = step.findIndex((word, at) => at > shell && /^-[a-z]*c[a-z]*$/.test(word));
  return shell >= 0 && option > 0 && index === step.findIndex((word, at) => at > option && !word.startsWith('-'));
}

function mapTexts(recipe: Recipe, change: (place: Place) => string): Recipe {
  const mapSteps = (name: string, steps: string[][]): string[][] =>
    steps.map((step, at) =>
      step.map((text, index) => change({ key: [name, at], text, names: isShellScript(step, index) ? [] : NAMES })),
    );
  return {
    ...recipe,
    flags: recipe.flags.map((text, at) => change({ key: ['flags', at], text, names: NAMES })),
    env: Object.fromEntries(
      Object.entries(recipe.env).map(([name, text]) => [
        name,
        change({ key: ['env', name], text, names: [...NAMES, name] }),
      ]),
    ),
    steps: mapSteps('steps', recipe.steps),
    check: Array.isArray(recipe.check) ? mapSteps('check', recipe.check) : recipe.check,
  };
}

function replaceIn({ text, names }: Place, lookUp: (name: string) => string): string {
  return text.replace(REFERENCE, (whole, doubled: string, braced?: string, bare?: string) => {
    const name = (braced ?? bare) as string;
    if (!names.includes(name) && !name.startsWith(DEPENDENCY)) return whole;
    return doubled ? whole.slice(1) : lookUp(name);
  });
}

export interface VariableUse {
  key: KeyPath;
  name: string;
  /** For `${dep:NAME}`. */
  dependency: string | undefined;
}

export function variableUses(recipe: Recipe): VariableUse[] {
  const uses: VariableUse[] = [];
  mapTexts(recipe, (place) =>
    replaceIn(place, (name) => {
      const dependency = name.startsWith(DEPENDENCY) ? name.slice(DEPENDENCY.length) : undefined;
      uses.push({ key: place.key, name, dependency });
      return name;
    }),
  );
  return uses;
}

/** The first text whose meaning differs from that in format 1, which had no variables. */
export function firstChangedText(recipe: Recipe): Pick<Place, 'key' | 'text'> | undefined {
  const changed: Place[] = [];
  mapTexts(recipe, (place) => {
    const emptied = replaceIn(place, (name) => (name.startsWith(DEPENDENCY) ? `\${${name}}` : ''));
    if (emptied !== place.text) changed.push(place);
    return place.text;
  });
  return changed[0];
}

/** `environment` is the sandbox's, before the recipe's own. `named` has the full names of dependencies. */
export function expandVariables(
  recipe: Recipe,
  environment: Record<string, string>,
  named: Record<string, string>,
): Recipe {
  const lookUp = (name: string): string =>
    name.startsWith(DEPENDENCY)
      ? `/ro/${named[name.slice(DEPENDENCY.length)]}/out`
      : Object.hasOwn(environment, name)
        ? (environment[name] as string)
        : '';
  return mapTexts(recipe, (place) => replaceIn(place, lookUp));
}
