/** A project's [env] table: the variables that its commands get. */
import { dirname } from 'node:path';
import type { TomlFile } from '../../base/toml/read';

const VARIABLE_NAME = /^[A-Za-z_][A-Za-z0-9_]*$/;
/** Stands for the folder of the project's file. Nothing else in a value is expanded. */
const PROJECT_FOLDER = /\$\{PROJECT\}/g;
/** Linux starts no program with a variable of more than 128 KiB. */
const MAX_VARIABLE_BYTES = 100_000;

/** Throws for a variable that no program could be given, or that ropkg sets itself. */
export function checkVariables(file: TomlFile, env: Record<string, string>): void {
  for (const [name, value] of Object.entries(env)) {
    const refuse = (problem: string, hint?: string): never => {
      throw file.error(['env', name], `env.${name} ${problem}`, hint);
    };
    if (!VARIABLE_NAME.test(name))
      refuse('is not the name of a variable', 'use letters, digits and _, and no digit first.');
    if (name === 'PATH')
      refuse("cannot be set: it leads to the project's commands", 'add a package, or call a script by its path.');
    if (name.startsWith('ROPKG_')) refuse("cannot be set: names that start with ROPKG_ are ropkg's own");
    if (value.includes('\0')) refuse('holds a NUL character, which no variable can');
    if (Buffer.byteLength(name + value) > MAX_VARIABLE_BYTES) refuse(`is longer than ${MAX_VARIABLE_BYTES} bytes`);
  }
}

export function projectVariables({
  file,
  env,
}: {
  file: TomlFile;
  env: Record<string, string>;
}): Record<string, string> {
  const folder = dirname(file.path);
  return Object.fromEntries(
    Object.entries(env).map(([name, value]) => [name, value.replace(PROJECT_FOLDER, () => folder)]),
  );
}
