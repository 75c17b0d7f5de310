// Starts ropkg's TypeScript, on the host's own files and untouched by the caller's settings for Node.
#include "front.h"

enum { MAX_WORDS = 8 };

// The copy that a bind makes can become the root, which the inherited mount cannot.
void leave_view(const char *cwd) {
  if (unshare_mounts(0) < 0 || mount(HOST, HOST, NULL, MS_BIND | MS_REC, NULL) < 0 || switch_root(HOST) < 0) fail("reach", "the host's files from this view");
  if (chdir(cwd) < 0 && chdir("/") < 0) fail("enter", "/");
}

// Node and its loader act on these as they start. cmd/main.ts puts them back.
static void set_aside(const char *prefix) {
  for (char **each = environ; *each; each++)
    if (!strncmp(*each, prefix, strlen(prefix)) && asprintf(each, "ROPKG_ASIDE_%s", *each) < 0) fail("start", "Node");
}

static char *native_file(const char *name) {
  char *path;
  if (asprintf(&path, "%s/%s", native, name) < 0) fail("start", "Node");
  return path;
}

// A Node that came with ropkg runs on the libraries that came with it. base/home.ts has the same words.
static int own_node(char **words) {
  if (access(native_file("node"), F_OK) < 0) return 0;
  char *own[] = {native_file("lib/loader"), "--inhibit-cache", "--library-path", native_file("lib"), native_file("node")};
  memcpy(words, own, sizeof own);
  set_aside("LD_");
  return sizeof own / sizeof *own;
}

// A checkout's build writes this file, so that shims work where PATH has no Node.
static char *recorded_node(void) {
  static char path[PATH_MAX];
  int fd = open(native_file("node-command"), O_RDONLY | O_CLOEXEC);
  if (fd < 0 || read(fd, path, sizeof path - 1) < 0) return NULL;
  path[strcspn(path, "\n")] = 0;
  return access(path, X_OK) == 0 ? path : NULL;
}

// A shim named node would start this program again.
static char *find_node(void) {
  static char path[PATH_MAX];
  for (char *folder = strtok(strdup(getenv("PATH") ?: "/usr/local/bin:/usr/bin"), ":"); folder; folder = strtok(NULL, ":"))
    if (snprintf(path, sizeof path, "%s/node", folder) < PATH_MAX && access(path, X_OK) == 0 && !is_self(path)) return path;
  fputs("error: cannot start ropkg: PATH has no Node\n  hint: install Node 20.18 or later, or use ropkg's portable archive, which has its own.\n", stderr);
  exit(1);
}

_Noreturn void become_node(char **arguments, const char *cwd) {
  int given = 0;
  while (arguments[given]) given++;
  if (in_view) leave_view(cwd);
  char **words = calloc(MAX_WORDS + given + 2, sizeof *words);
  if (!words) fail("start", "Node");
  int count = own_node(words);
  if (count == 0) words[count++] = recorded_node() ?: find_node();
  if (asprintf(&words[count++], "%s/%s", home, getenv("ROPKG_FROM_SOURCE") ? "scripts/from-source.js" : "dist/start.js") < 0) fail("start", "Node");
  memcpy(words + count, arguments, given * sizeof *words);
  set_aside("NODE_");
  // Such a name tells systemd that the root file system depends on the process.
  char *program = words[0];
  if (*program_invocation_name == '@') words[0] = program_invocation_name;
  execv(program, words);
  fail("run", program);
}
