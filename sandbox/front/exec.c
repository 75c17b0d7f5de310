// The steps that look at a call's words, change them, and start its program.
#include <fnmatch.h>

#include "follow.h"

static const char *joined(const char *first, const char *between, const char *second) {
  char *path;
  if (asprintf(&path, "%s%s%s", first, between, second) < 0) fail("start", second);
  return path;
}

static const char *absolute(const char *path) { return *path == '/' ? path : joined(call->cwd, "/", path); }

// The patterns are the lines of a text.
static bool matches_any(const char *patterns, char *const *words, int count) {
  char *copy = strdup(patterns), *rest = copy;
  bool is_found = false;
  for (char *pattern; !is_found && (pattern = strsep(&rest, "\n"));)
    for (int i = 0; i < count && !is_found; i++) is_found = *pattern && fnmatch(pattern, words[i], 0) == 0;
  free(copy);
  return is_found;
}

// Compilers and linkers take the words of a file that is named as @FILE.
static bool file_matches_any(const char *patterns, const char *path) {
  char word[PATH_MAX];
  FILE *file = fopen(path, "re");
  bool is_found = false;
  while (file && !is_found && fscanf(file, "%4095s", word) == 1) is_found = matches_any(patterns, (char *[]){word}, 1);
  if (file) fclose(file);
  return is_found;
}

int if_word_step(char **arguments) {
  for (int i = 1; i < call->argc; i++)
    if (*call->argv[i] == '@' && file_matches_any(arguments[0], call->argv[i] + 1)) return 0;
  return matches_any(arguments[0], call->argv + 1, call->argc - 1) ? 0 : -1;
}

int if_unset_step(char **arguments) { return *(getenv(arguments[0]) ?: "") ? -1 : 0; }
int if_command_step(char **arguments) { return call->command && matches_any(arguments[0], (char *const *)&call->command, 1) ? 0 : -1; }
int if_direct_step(char **arguments) { return (void)arguments, call->is_indirect ? -1 : 0; }
int if_forbidden_step(char **arguments) { return (void)arguments, errno == ENOSPC ? -1 : 0; }

enum { MAX_OWN_WORDS = 16 };
static char *own_words[MAX_OWN_WORDS];
static int own_count;

void forget_own_words(void) { own_count = 0; }

int word_step(char **arguments) {
  if (own_count == MAX_OWN_WORDS) return errno = E2BIG, -1;
  own_words[own_count++] = arguments[0];
  return 0;
}

int shift_step(char **arguments) {
  (void)arguments;
  if (call->argc < 2) return errno = EINVAL, -1;
  call->argv++;
  call->argc--;
  call->started = call->link = call->argv[0];
  return 0;
}

int add_word_step(char **arguments) {
  char **words = calloc(call->argc + 2, sizeof *words);
  if (!words) fail("copy", "the arguments");
  memcpy(words, call->argv, call->argc * sizeof *words);
  words[call->argc++] = arguments[0];
  call->argv = words;
  return 0;
}

int replace_word_step(char **arguments) {
  for (int i = 1; i < call->argc; i++)
    if (!strcmp(call->argv[i], arguments[0])) call->argv[i] = arguments[1];
  return 0;
}

static _Noreturn void become(const char *path) {
  execv(path, call->argv);
  cannot_run(path, strerror(errno));
}

int exec_step(char **arguments) {
  long first = strtol(arguments[0], NULL, 10);
  int given_count = first > 0 && first < call->argc ? call->argc - first : 0;
  if (own_count + given_count == 0) return errno = EBADMSG, -1;
  char **words = calloc(own_count + given_count + 1, sizeof *words);
  if (!words) return -1;
  memcpy(words, own_words, own_count * sizeof *words);
  memcpy(words + own_count, call->argv + call->argc - given_count, given_count * sizeof *words);
  execvp(words[0], words);
  cannot_run(words[0], arguments[1]);
}

// The program gets its real path, since a script may look for its files from there.
int exec_shim_step(char **arguments) {
  char target[PATH_MAX] = "";
  if (!call->command) return errno = EBADMSG, -1;
  if (call->is_start) become(call->started);
  if (readlink(joined(arguments[0], "/", call->command), target, sizeof target - 1) > 0) execvp(target, call->argv);
  cannot_run(call->command, arguments[1]);
}

// A program that finds its files from its own name must not be led to the shim.
int exec_command_step(char **arguments) {
  if (!call->command) return errno = EBADMSG, -1;
  call->argv[0] = (char *)call->command;
  execvp(call->command, call->argv);
  cannot_run(call->command, arguments[0]);
}

int exec_again_step(char **arguments) {
  char target[PATH_MAX] = "";
  (void)arguments;
  const char *path = absolute(call->started);
  // Reached in a way that no world changes, the launcher would start itself without end.
  if (!call->is_start && call->link && readlink(absolute(call->link), target, sizeof target - 1) > 0 && !strcmp(target, call->launcher)) return errno = ELOOP, -1;
  become(path);
}

int exec_below_step(char **arguments) {
  if (!call->link) return errno = EINVAL, -1;
  become(joined(arguments[0], "", absolute(call->link)));
}

int exec_in_step(char **arguments) {
  if (!call->link) return errno = EINVAL, -1;
  call->argv[0] = (char *)joined(arguments[0], "/", basename(call->link));
  become(call->argv[0]);
}

int exec_file_step(char **arguments) { become(arguments[0]); }

int exec_outside_step(char **arguments) {
  const char *path = call->command ? joined(call->shims, "", call->command) : call->link;
  // `.start` is given the words that it came with.
  char **words = call->is_start ? call->argv - 2 : call->argv;
  if (path) run_outside(absolute(path), words, call->cwd, !strcmp(arguments[0], "with-terminal"));
  return -1;
}

int refuse_step(char **arguments) {
  fprintf(stderr, "error: cannot run %s: %s\n%s\n", call->started, strerror(errno), arguments[0]);
  exit(126);
}
