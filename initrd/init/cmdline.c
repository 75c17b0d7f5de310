// The kernel's command line.
#include <string.h>
#include <unistd.h>

#include "init.h"

enum { MAX_WORDS = 512 };

static char *words[MAX_WORDS + 1];
static int word_count;

// Splits at spaces outside double quotes, and drops the quotes. What follows "--" is for the next init.
static void split(char *text) {
  while (text && *(text += strspn(text, " \t\n")) && word_count < MAX_WORDS) {
    char *word = text, *out = text;
    for (bool quoted = false; *text && (quoted || !strchr(" \t\n", *text)); text++) {
      if (*text == '"') quoted = !quoted;
      else *out++ = *text;
    }
    if (*text) text++;
    *out = 0;
    if (!strcmp(word, "--")) return;
    words[word_count++] = word;
  }
}

// The generator's defaults come first, so that the boot loader's win.
void read_cmdline(void) {
  split(read_file("/etc/cmdline", NULL));
  split(read_file("/proc/cmdline", NULL));
}

const char *const *all_words(void) { return (const char *const *)words; }

const char *nth_parameter(const char *name, int nth) {
  size_t length = strlen(name);
  for (int i = 0; i < word_count; i++) {
    if (strncmp(words[i], name, length) || (words[i][length] && words[i][length] != '=')) continue;
    if (nth-- == 0) return words[i] + length + (words[i][length] == '=');
  }
  return NULL;
}

const char *parameter(const char *name) {
  const char *last = NULL;
  for (int nth = 0; nth_parameter(name, nth); nth++) last = nth_parameter(name, nth);
  return last;
}

const char *nth_item(const char *name, int nth) {
  const char *list;
  for (int i = 0; (list = nth_parameter(name, i)); i++)
    for (; *(list += strspn(list, ",")); list += strcspn(list, ","))
      if (nth-- == 0) return list;
  return NULL;
}

bool wants_writable_root(void) {
  for (int i = word_count - 1; i >= 0; i--)
    if (!strcmp(words[i], "rw") || !strcmp(words[i], "ro")) return words[i][1] == 'w';
  return false;
}

bool has_shell(void) { return access("/bin/sh", X_OK) == 0 && strcmp(parameter("rd.shell") ?: "", "0"); }
