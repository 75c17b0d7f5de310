/** JSON Schemas of the files that people type, made from the zod schemas that read them. */
import { type core, toJSONSchema } from 'zod/mini';
import { ROW_SCHEMAS } from '../../base/formats';
import { recipeSchema } from '../../builder/recipe/recipe';
import { configSchema } from '../../system/config/config';
import { CONFIG_DESCRIPTIONS, type Descriptions, RECIPE_DESCRIPTIONS } from './descriptions';

type JsonSchema = core.JSONSchema.JSONSchema;

/** Draft 7 is the latest that editors' TOML support reads. */
function convert(schema: core.$ZodType): JsonSchema {
  return toJSONSchema(schema, {
    target: 'draft-7',
    io: 'input',
    unrepresentable: 'any',
    override: ({ zodSchema, jsonSchema }): void => {
      const row = ROW_SCHEMAS.get(zodSchema);
      if (row) Object.assign(jsonSchema, { type: 'array', items: { ...convert(row), $schema: undefined } });
      // Only JavaScript reads \0 in a pattern, and ropkg takes digests in either case.
      if (jsonSchema.pattern)
        jsonSchema.pattern = jsonSchema.pattern.replaceAll('\\0', '\\x00').replaceAll('[0-9a-f]', '[0-9a-fA-F]');
    },
  });
}

/** Gives every key below `schema` its description, and returns their paths. */
function describe(schema: unknown, path: string[], descriptions: Descriptions): string[] {
  if (typeof schema !== 'object' || schema === null) return [];
  const { properties = {}, additionalProperties, items, anyOf = [] }: Partial<JsonSchema> = schema;
  const paths = [items, ...anyOf].flatMap((inner) => describe(inner, path, descriptions));
  paths.push(...describe(additionalProperties, [...path, '*'], descriptions));
  for (const [key, inner] of Object.entries(properties)) {
    const name = [...path, key].join('.');
    const description = descriptions[name];
    if (!description) throw new Error(`scripts/schemas/descriptions.ts lacks the key ${name}`);
    Object.assign(inner, { description });
    paths.push(name, ...describe(inner, [...path, key], descriptions));
  }
  return paths;
}

function publish(title: string, schema: core.$ZodType, descriptions: Descriptions): string {
  const converted = convert(schema);
  const described = describe(converted, [], descriptions);
  const stale = Object.keys(descriptions).filter((name) => !described.includes(name));
  if (stale.length > 0) throw new Error(`scripts/schemas/descriptions.ts has unknown keys: ${stale.join(', ')}`);
  return `${JSON.stringify({ $schema: converted.$schema, title, ...converted }, null, 2)}\n`;
}

/** The text of each schema, by its path in the checkout. */
export function jsonSchemas(): Record<string, string> {
  return {
    'docs/schemas/ropkg.schema.json': publish('ropkg.toml and system.toml', configSchema, CONFIG_DESCRIPTIONS),
    'docs/schemas/recipe.schema.json': publish("A recipe's build.toml", recipeSchema, RECIPE_DESCRIPTIONS),
  };
}
