// Works out what was called: a shim, a launcher, a verb that becomes a command, a daemon, or any other verb, which is Node's.
#include "front.h"

char home[PATH_MAX], native[PATH_MAX];
bool in_view;
static struct stat self;

_Noreturn void fail(const char *action, const char *object) {
  fprintf(stderr, "error: cannot %s %s: %s\n", action, object, strerror(errno));
  exit(1);
}

_Noreturn void cannot_run(const char *name, const char *if_missing) {
  bool is_missing = errno == ENOENT;
  fprintf(stderr, "error: cannot run %s: %s\n", name, is_missing ? if_missing : strerror(errno));
  exit(is_missing ? 127 : 126);
}

// For a front that stays as a parent: strikes the logins in URLs from the process list, and returns the true arguments.
char **hide_passwords(char **argv) {
  size_t count = 0;
  while (argv[count]) count++;
  char **copy = calloc(count + 1, sizeof *copy);
  for (size_t i = 0; i < count; i++) {
    if (!copy || !(copy[i] = strdup(argv[i]))) fail("copy", "the arguments");
    char *start = strstr(argv[i], "://"), *end = start ? strrchr(start, '@') : NULL;
    if (end) memset(start + 3, '*', end - start - 3);
  }
  return copy;
}

bool is_self(const char *path) {
  struct stat status;
  return path && stat(path, &status) == 0 && status.st_dev == self.st_dev && status.st_ino == self.st_ino;
}

int stat_on_host(const char *path, struct stat *status) {
  char whole[PATH_MAX + sizeof HOST];
  if (!in_view || *path != '/') return stat(path, status);
  snprintf(whole, sizeof whole, HOST "%s", path);
  return stat(whole, status);
}

static void to_host_path(char *path) {
  if (!strncmp(path, HOST "/", sizeof HOST)) memmove(path, path + sizeof HOST - 1, strlen(path) - sizeof HOST + 2);
}

// This program lies among the other native parts, two folders below the top.
static void find_home(void) {
  if (readlink("/proc/self/exe", home, sizeof home - 1) < 0 || stat("/proc/self/exe", &self) < 0) fail("read", "/proc/self/exe");
  to_host_path(home);
  *strrchr(home, '/') = 0;
  strcpy(native, home);
  for (int i = 0; i < 2 && strrchr(home, '/'); i++) *strrchr(home, '/') = 0;
}

// Returns the index of the first word from `at` on that is no option for all verbs, and notes a --root.
static int skip_common_options(char **argv, int at, const char **root) {
  for (; argv[at]; at++) {
    if (!strcmp(argv[at], "--root") && argv[at + 1]) *root = argv[++at];
    else if (!strncmp(argv[at], "--root=", 7)) *root = argv[at] + 7;
    else if (strcmp(argv[at], "--verbose")) break;
  }
  return at;
}

// Only to find the daemon. A wrong guess costs time, since that daemon then has no plan for the call.
static const char *guess_root(const char *named, char *buffer) {
  const char *chosen = getenv("ROPKG_ROOT"), *data = getenv("XDG_DATA_HOME");
  if (named || (chosen && *chosen)) return named ?: chosen;
  if (geteuid() == 0) return "/";
  if (data && *data == '/') snprintf(buffer, PATH_MAX, "%s/ropkg", data);
  else snprintf(buffer, PATH_MAX, "%s/.local/share/ropkg", getenv("HOME") ?: "");
  return buffer;
}

static bool is_among(const char *word, const char **words) {
  while (word && *words && strcmp(word, *words)) words++;
  return word && *words;
}

// Goes on in another copy of ropkg, if that is there. A booted system's command names it, and so may a boot entry.
static char **choose_runtime(int *argc, char **argv) {
  const char *wanted = NULL;
  if (*argc > 2 && !strcmp(argv[1], "--runtime")) wanted = argv[2], argv[2] = argv[0], argv += 2, *argc -= 2;
  else if (*argc > 1 && !strcmp(argv[1], "--serve-system") && getenv("ROPKG_RUNTIME")) wanted = strdup(getenv("ROPKG_RUNTIME")), unsetenv("ROPKG_RUNTIME");
  if (wanted) execv(wanted, argv);
  return argv;
}

static _Noreturn void follow_launcher(struct call *call) {
  char steps[PATH_MAX + 8];
  snprintf(steps, sizeof steps, "%s.steps", call->launcher);
  follow_file(call, steps);
  fail("launch", call->started);
}

int main(int argc, char **argv) {
  static struct call call;
  char root[PATH_MAX];
  if (argc < 1) return 2;
  call.shown_argv = argv;
  call.argc = argc, call.argv = argv;
  find_home();
  in_view = access(HOST "/proc", F_OK) == 0;
  if (!getcwd(call.cwd, sizeof call.cwd)) *call.cwd = 0;
  to_host_path(call.cwd);
  call.cwd_fd = open(".", O_PATH | O_CLOEXEC);
  identify_call(&call, root);
  if (call.launcher) follow_launcher(&call);
  if (call.command && in_view) follow_file(&call, WORLDS "/shim.steps");
  if (call.command) run_command(&call, root);
  argv = choose_runtime(&argc, argv);
  call.argc = argc, call.argv = argv;

  const char *named = NULL;
  int verb = skip_common_options(argv, 1, &named);
  bool is_daemon = argv[verb] && (!strcmp(argv[verb], "mount") || !strncmp(argv[verb], "--serve-", 8));
  if (is_daemon && !getenv("ROPKG_SUPERVISOR")) close(call.cwd_fd), supervise(argv);
  if (is_among(argv[verb], (const char *[]){"host", NULL})) run_host_command(&call, skip_common_options(argv, verb + 1, &named));
  if (argv[verb]) skip_common_options(argv, verb + 1, &named);
  if (is_among(argv[verb], (const char *[]){"run", "shell", NULL})) run_command(&call, guess_root(named, root));
  bool is_build = is_among(argv[verb], (const char *[]){"build", "batch", NULL});
  // A spare has no terminal for a shell, and no signal reaches it on which it could clear a queue.
  for (int i = verb; is_build && argv[i]; i++) is_build = strcmp(argv[i], "--shell") && strncmp(argv[i], "--queue", 7);
  if (is_build || is_among(argv[verb], (const char *[]){"add", "install", "search", "list", "--complete", NULL})) try_spare(&call, guess_root(named, root));
  become_node(argv + 1, call.cwd);
}
