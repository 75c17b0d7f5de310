import { generateCommands } from './commands';
import { generateLanguage } from './language';

/** `answered` is the least share of pieces that must be followed with no note. */
export const GRAMMARS = {
  language: { generate: generateLanguage, answered: 0.85 },
  commands: { generate: generateCommands, answered: 0.7 },
};
