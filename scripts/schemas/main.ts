/** Writes docs/schemas. */
import { writeFileSync } from 'node:fs';
import { ownFile } from '../../base/home';
import { jsonSchemas } from './json-schemas';

for (const [path, text] of Object.entries(jsonSchemas())) writeFileSync(ownFile(path), text);
