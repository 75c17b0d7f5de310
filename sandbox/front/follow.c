// Takes the steps of a plan or a launcher. Until a plan has joined a namespace, it can be given up for another.
#include <stdint.h>

#include "follow.h"

struct call *call;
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

// Root needs none.
static int companion_step(char **arguments) {
  (void)arguments;
  if (plan->fd_count > 0 && !is_own_user_namespace(plan->fds[0])) start_companion(call->shown_argv);
  return 0;
}

static int unshare_step(char **arguments) { return (void)arguments, unshare_mounts(0) < 0 ? -1 : 0; }
static int bind_step(char **arguments) { return mount(arguments[0], arguments[1], NULL, MS_BIND | MS_REC, NULL); }
static int try_bind_step(char **arguments) { return bind_step(arguments), 0; }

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

int drop_entries(const char *name, bool (*is_dropped)(const char *entry, const char *detail), const char *detail) {
  char *rest = getenv(name), *kept = rest ? calloc(1, strlen(rest) + 2) : NULL;
  if (!kept || !(rest = strdup(rest))) return 0;
  for (char *entry; (entry = strsep(&rest, ":"));)
    if (!is_dropped(entry, detail)) strcat(strcat(kept, ":"), entry);
  return *kept ? setenv(name, kept + 1, 1) : unsetenv(name);
}

static bool starts_with(const char *entry, const char *start) { return !strncmp(entry, start, strlen(start)); }
static int drop_entries_step(char **arguments) { return drop_entries(arguments[0], starts_with, arguments[1]); }

static int insert_after_step(char **arguments) {
  char *list, *entry, *value;
  if (asprintf(&list, ":%s:", getenv(arguments[0]) ?: "") < 0 || asprintf(&entry, ":%s:", arguments[1]) < 0) return -1;
  char *found = strstr(list, entry);
  if (!found) return 0;
  int before = found - list + strlen(entry);
  if (asprintf(&value, "%.*s%s:%s", before - 1, list + 1, arguments[2], list + before) < 0) return -1;
  value[strlen(value) - 1] = 0;
  return setenv(arguments[0], value, 1);
}

static int otherwise_step(char **arguments) { return (void)arguments, 0; }

static const struct step STEPS[] = {
    {"check", 2, check_step},
    {"companion", 0, companion_step},
    {"join", 1, join_step},
    {"unshare", 0, unshare_step},
    {"bind", 2, bind_step},
    {"try-bind", 2, try_bind_step},
    {"refresh", 1, refresh_step},
    {"workdir", 1, workdir_step},
    {"set", 2, set_step},
    {"default", 2, default_step},
    {"unset", 1, unset_step},
    {"clear", 0, clear_step},
    {"prepend", 3, prepend_step},
    {"include", 3, include_step},
    {"drop-entries", 2, drop_entries_step},
    {"insert-after", 3, insert_after_step},
    {"if-unset", 1, if_unset_step},
    {"if-word", 1, if_word_step},
    {"if-command", 1, if_command_step},
    {"if-direct", 0, if_direct_step},
    {"if-forbidden", 0, if_forbidden_step},
    {"otherwise", 0, otherwise_step},
    {"word", 1, word_step},
    {"shift", 0, shift_step},
    {"add-word", 1, add_word_step},
    {"replace-word", 2, replace_word_step},
    {"exec", 2, exec_step},
    {"exec-shim", 2, exec_shim_step},
    {"exec-command", 1, exec_command_step},
    {"exec-again", 0, exec_again_step},
    {"exec-below", 1, exec_below_step},
    {"exec-in", 1, exec_in_step},
    {"exec-file", 1, exec_file_step},
    {"exec-outside", 1, exec_outside_step},
    {"refuse", 1, refuse_step},
    {NULL, 0, NULL},
};

// After a step that fails, it goes on behind the next `otherwise`. Returns the name of one that has none behind it.
static const char *take_steps(char *bytes, size_t length) {
  struct cursor cursor = {.at = bytes, .end = bytes + length};
  const char *failed = NULL;
  for (const struct step *step; (step = next_step(&cursor, STEPS));) {
    if (step->run == otherwise_step) failed = NULL;
    else if (!failed && step->run(cursor.arguments) < 0) failed = step->name;
    if (failed && plan && !has_begun) break;
  }
  if (!failed) errno = EBADMSG;
  return failed ?: "that ends the plan";
}

void follow_plan(struct call *of, struct message *steps) {
  call = of;
  plan = steps;
  const char *failed = take_steps(plan->bytes, plan->length);
  if (has_begun) fail("take the step", failed);
  forget_own_words();
  drop_message(plan);
}

void follow_file(struct call *of, const char *path) {
  struct stat status;
  call = of;
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  char *bytes = fd < 0 || fstat(fd, &status) < 0 ? NULL : calloc(1, status.st_size + 1);
  bool is_read = bytes && read(fd, bytes, status.st_size) == status.st_size;
  if (fd >= 0) close_keeping_errno(fd);
  if (is_read) take_steps(bytes, status.st_size);
}
