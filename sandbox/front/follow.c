// Takes the steps of a plan. Until it has joined a namespace, it can be given up for another.
#include <stdint.h>

#include "../native/steps.h"
#include "front.h"

static const struct call *call;
static struct message *plan;
static bool has_begun;

static int check_step(char **arguments) {
  char stamp[96] = "-";
  struct stat status;
  if (stat_on_host(arguments[0], &status) == 0)
    snprintf(stamp, sizeof stamp, "%ju.%jd.%ju", (uintmax_t)status.st_ino, (intmax_t)status.st_size, (uintmax_t)status.st_ctim.tv_sec * 1000000000 + status.st_ctim.tv_nsec);
  return strcmp(stamp, arguments[1]) ? -1 : 0;
}

// A caller who may not join the namespace of an earlier one gets a new one.
static int join_step(char **arguments) {
  long count = strtol(arguments[0], NULL, 10);
  if (count > plan->fd_count) return errno = EBADMSG, -1;
  for (int i = 0; i < count; i++) {
    if (join_namespace(plan->fds[i]) < 0) return -1;
    has_begun = true;
  }
  return 0;
}

// An overlay does not notice changes below it, but a remount makes it forget what it has looked up.
static int refresh_step(char **arguments) {
  mount(NULL, arguments[0], NULL, MS_REMOUNT | MS_RDONLY | MS_NOSUID | MS_NODEV, NULL);
  return 0;
}

// A folder that has been deleted, or lies below one that is closed, can still be entered by its descriptor.
static int workdir_step(char **arguments) { return chdir(*arguments[0] ? arguments[0] : call->cwd) == 0 ? 0 : *arguments[0] ? -1 : fchdir(call->cwd_fd); }

static int set_step(char **arguments) { return setenv(arguments[0], arguments[1], 1); }
static int default_step(char **arguments) { return setenv(arguments[0], arguments[1], 0); }
static int unset_step(char **arguments) { return unsetenv(arguments[0]); }
static int clear_step(char **arguments) { return (void)arguments, clearenv(); }

static int prepend_step(char **arguments) {
  const char *old = getenv(arguments[0]) ?: arguments[2];
  size_t length = strlen(arguments[1]);
  char *value;
  if (!strncmp(old, arguments[1], length) && (old[length] == ':' || !old[length])) return 0;
  if (asprintf(&value, "%s%s%s", arguments[1], *old ? ":" : "", old) < 0) return -1;
  int result = setenv(arguments[0], value, 1);
  free(value);
  return result;
}

static int include_step(char **arguments) {
  struct stat wanted, found;
  bool is_included = false;
  char *folders = strdup(getenv(arguments[0]) ?: "");
  if (!folders) return -1;
  if (stat(arguments[1], &wanted) == 0)
    for (char *folder = strtok(folders, ":"); folder && !is_included; folder = strtok(NULL, ":"))
      is_included = *folder == '/' && stat(folder, &found) == 0 && found.st_dev == wanted.st_dev && found.st_ino == wanted.st_ino;
  free(folders);
  return is_included ? 0 : prepend_step(arguments);
}

static _Noreturn void cannot_run(const char *name, const char *if_missing) {
  bool is_missing = errno == ENOENT;
  fprintf(stderr, "error: cannot run %s: %s\n", name, is_missing ? if_missing : strerror(errno));
  exit(is_missing ? 127 : 126);
}

enum { MAX_OWN_WORDS = 16 };
static char *own_words[MAX_OWN_WORDS + 1];
static int own_count;

static int word_step(char **arguments) {
  if (own_count == MAX_OWN_WORDS) return errno = E2BIG, -1;
  own_words[own_count++] = arguments[0];
  // A plan that was given up may have had more words.
  own_words[own_count] = NULL;
  return 0;
}

static int exec_step(char **arguments) {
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
static int exec_shim_step(char **arguments) {
  char link[PATH_MAX], target[PATH_MAX] = "";
  if (!call->command) return errno = EBADMSG, -1;
  snprintf(link, sizeof link, "%s/%s", arguments[0], call->command);
  if (readlink(link, target, sizeof target - 1) > 0) execvp(target, call->argv);
  cannot_run(call->command, arguments[1]);
}

static const struct step STEPS[] = {
    {"check", 2, check_step}, {"join", 1, join_step},   {"refresh", 1, refresh_step},     {"workdir", 1, workdir_step},
    {"set", 2, set_step},     {"unset", 1, unset_step}, {"clear", 0, clear_step},         {"prepend", 3, prepend_step},
    {"word", 1, word_step},   {"exec", 2, exec_step},   {"exec-shim", 2, exec_shim_step}, {"include", 3, include_step},
    {"default", 2, default_step}, {NULL, 0, NULL},
};

void follow_plan(const struct call *of, struct message *steps) {
  call = of, plan = steps;
  struct cursor cursor = {.at = plan->bytes, .end = plan->bytes + plan->length};
  const struct step *step;
  while ((step = next_step(&cursor, STEPS)) && step->run(cursor.arguments) == 0) continue;
  if (!step) errno = EBADMSG;
  if (has_begun) fail("take the step", cursor.name ?: "that ends the plan");
  own_count = 0;
  drop_message(plan);
}
