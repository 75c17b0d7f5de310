// A list of steps is words that each end in a zero: a step's name, its fixed number of arguments, and so on.
// sandbox/steps.ts writes them and says what each does.
#pragma once
#include <string.h>

#include "../../base/native/message.h"

enum { MAX_ARITY = 5 };

struct step {
  const char *name;
  int arity;
  int (*run)(char **arguments);
};

struct cursor {
  char *at, *end;
  char *name, *arguments[MAX_ARITY];
};

static inline char *next_word(struct cursor *cursor) {
  if (cursor->at >= cursor->end) return NULL;
  char *word = cursor->at;
  cursor->at += strlen(word) + 1;
  return word;
}

// Returns NULL at the end, where the cursor's name is NULL too, and at a step that is unknown or cut short.
static inline const struct step *next_step(struct cursor *cursor, const struct step *known) {
  if (!(cursor->name = next_word(cursor))) return NULL;
  while (known->name && strcmp(known->name, cursor->name)) known++;
  for (int i = 0; i < known->arity; i++)
    if (!(cursor->arguments[i] = next_word(cursor))) return NULL;
  return known->name ? known : NULL;
}
