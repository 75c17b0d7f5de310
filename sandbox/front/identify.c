// Follows the symlinks from the path that was executed to this program, and says whether one is a shim or a launcher.
#include <sys/auxv.h>

#include "front.h"

enum { MAX_HOPS = 40 };

// Replaces a mark's path by what it holds, which is the path of a root.
static bool read_mark(char *path) {
  int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
  ssize_t length = fd < 0 ? -1 : read(fd, path, PATH_MAX - 1);
  if (fd >= 0) close(fd);
  if (length > 0) path[length] = 0;
  return length > 0;
}

static bool is_launcher(const char *path) { return !strncmp(path, WORLDS "/", sizeof WORLDS); }

// A shim is a symlink to this program in a folder that has a `.root`. Other symlinks may lead to it, as a venv's do.
static void follow_links(struct call *call, char *root) {
  static char path[PATH_MAX], target[PATH_MAX];
  if (is_launcher(call->started)) call->launcher = call->started;
  if (call->launcher || snprintf(path, sizeof path, "%s%s", strchr(call->started, '/') ? "" : "./", call->started) >= PATH_MAX) return;
  for (int hops = 0; hops < MAX_HOPS; hops++) {
    char *name = strrchr(path, '/') + 1;
    ssize_t length = readlink(path, target, sizeof target - 1);
    if (length < 0) return;
    target[length] = 0;
    if (is_launcher(target)) {
      call->launcher = target;
      call->link = path;
      call->is_indirect |= hops > 0;
      return;
    }
    if (snprintf(root, PATH_MAX, "%.*s.root", (int)(name - path), path) < PATH_MAX && strcmp(name, "ropkg") && read_mark(root)) {
      memcpy(call->shims, path, name - path);
      call->command = name;
      return;
    }
    char *rest = *target == '/' ? path : name;
    if (rest - path + length >= PATH_MAX) return;
    strcpy(rest, target);
  }
}

void identify_call(struct call *call, char *root) {
  // Where this program is a script's interpreter, the file that was executed is the script.
  const char *executed = (const char *)getauxval(AT_EXECFN);
  call->is_indirect = !is_self(executed);
  call->started = call->is_indirect ? call->argv[0] : executed;
  follow_links(call, root);
  // See native/loader.c.
  const char *name = call->command ?: basename(call->link ?: "");
  call->is_start = !strcmp(name, ".start") && call->argc > 2;
  if (!call->is_start) return;
  call->started = call->argv[1];
  call->argv += 2;
  call->argc -= 2;
}
