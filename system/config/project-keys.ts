/** The keys that only a project uses: its variables, its folders of commands, its tasks and its services. */
import { dirname, resolve } from 'node:path';
import { type KeyPath, keyPath } from '../../base/formats';
import type { TomlFile } from '../../base/toml/read';
import * as z from '../../base/zod';
import { MAX_VARIABLE_BYTES, malformedReference, type Refusal, refusalOf } from './variables';

const TASK_NAME = /^\w[\w.:+-]{0,63}$/;
/** It is also the name of a folder. */
const SERVICE_NAME = /^\w[\w.-]{0,63}$/;
const MAX_FOLDERS = 100;
const MAX_SECONDS = 86_400;

const hasNoNul = z.refine<string>((each) => !each.includes('\0'), 'holds a NUL character');
const filePath = z.string().check(z.trim(), z.minLength(1), z.maxLength(4096), hasNoNul);
/** Text for /bin/sh. It is one argument, which has the same limit as a variable. */
const script = z.string().check(
  z.refine((each) => each.trim() !== '', 'must not be empty'),
  z.refine((each) => Buffer.byteLength(each) <= MAX_VARIABLE_BYTES, `is longer than ${MAX_VARIABLE_BYTES} bytes`),
  hasNoNul,
);
const seconds = z.int().check(z.minimum(1), z.maximum(MAX_SECONDS));

export const serviceSchema = z.strictObject({
  command: script,
  setup: z.optional(script),
  ready: z.optional(script),
  timeout: z._default(seconds, 30),
  'setup-timeout': z._default(seconds, 600),
  'stop-timeout': z._default(seconds, 10),
});

export type Service = z.infer<typeof serviceSchema>;

export const projectShape = {
  view: z.optional(z.enum(['host', 'packages'])),
  path: z._default(z.array(filePath).check(z.maxLength(MAX_FOLDERS)), []),
  'env-file': z._default(z.union([filePath, z.array(filePath).check(z.maxLength(MAX_FOLDERS))]), []),
  env: z._default(z.record(z.string(), z.string()), {}),
  tasks: z._default(z.record(z.string().check(z.regex(TASK_NAME)), script), {}),
  services: z._default(z.record(z.string().check(z.regex(SERVICE_NAME)), serviceSchema), {}),
};

type Document = z.infer<z.ZodMiniObject<typeof projectShape>> & { format?: number | undefined };

export interface ProjectKeys {
  /** What a project's commands see: its packages together with the host's files, or its packages alone. */
  view?: 'host' | 'packages' | undefined;
  /** As written, like `env`. `projectEnvironment` gives the values. */
  path: string[];
  env: Record<string, string>;
  /** Whether `env` may name any variable. In format 1 it knows only ${PROJECT}. */
  expandsVariables: boolean;
  /** Absolute paths. */
  envFiles: string[];
  tasks: Map<string, string>;
  /** In the file's order, which is the order in which they start. */
  services: Map<string, Service>;
}

export function noProjectKeys(): ProjectKeys {
  return { path: [], env: {}, expandsVariables: false, envFiles: [], tasks: new Map(), services: new Map() };
}

export function readProjectKeys(file: TomlFile, document: Document): ProjectKeys {
  const { view, path, env } = document;
  const expandsVariables = document.format === 2;
  const check = (key: KeyPath, refusal: Refusal | undefined): void => {
    if (refusal) throw file.error(key, `${keyPath(key)} ${refusal.problem}`, refusal.hint);
  };
  for (const [name, value] of Object.entries(env)) {
    check(['env', name], refusalOf(name, value));
    if (expandsVariables) check(['env', name], malformedReference(value));
  }
  for (const [index, folder] of path.entries()) check(['path', index], malformedReference(folder));
  return {
    view,
    path,
    env,
    expandsVariables,
    envFiles: [document['env-file']].flat().map((each) => resolve(dirname(file.path), each)),
    tasks: new Map(Object.entries(document.tasks)),
    services: new Map(Object.entries(document.services)),
  };
}
