// What Node cannot do itself, because a process with threads can neither fork safely nor change namespaces.
// A mode that has something to give answers on the socket that it has as descriptor 3.
//
//   launch mount DIR PROGRAM ARG...   Mounts FUSE at DIR in a private namespace, sends the device, and becomes PROGRAM.
//   launch attach DIR PROGRAM ARG...  Puts the mount that it has as descriptor 3 at DIR in a private namespace, and becomes PROGRAM.
//   launch tree                       Mounts FUSE as the root of an empty namespace, and sends the device and the namespace.
//   launch clone                      Is sent such a namespace, and answers with a copy of its mount that is attached nowhere.
//   launch build                      Is sent steps, takes them, and answers with the namespaces that they made; see build.c.
//   launch notify                     Writes the FUSE notices on its input to its output, one by one.
//   launch probe DIR                  Ends with 1 if no FUSE daemon has the mount at DIR, and after a second at most.
//   launch detach PROGRAM ARG...      Starts PROGRAM with nothing of the caller's but descriptors 0 to 3.
#include "launch.h"

#include <poll.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/vfs.h>

enum { CLONE_TREE = 1, FUSE_SUPER_MAGIC = 0x65735546 };

// Whether the caller reads failures from the socket.
static int has_socket;

_Noreturn void fail(const char *action, const char *object) {
  char text[512];
  snprintf(text, sizeof text, "cannot %s %.300s: %s", action, object, strerror(errno));
  struct message message = {.bytes = text, .length = 1 + strnlen(text, sizeof text - 1)};
  fprintf(stderr, "%s\n", text);
  if (has_socket) send_message(SOCKET, message);
  exit(1);
}

void send_words(const char *words, const int *fds, int count) {
  struct message message = {.bytes = (char *)words, .length = strlen(words) + 1, .fd_count = count};
  for (int i = 0; i < count; i++) message.fds[i] = fds[i];
  if (send_message(SOCKET, message) < 0) fail("answer", "ropkg");
}

int open_own_namespace(const char *kind) {
  static int folder = -1;
  // It is opened at the first call, since /proc may be out of reach later.
  if (folder < 0) folder = open("/proc/self/ns", O_PATH | O_CLOEXEC);
  int fd = openat(folder, kind, O_RDONLY | O_CLOEXEC);
  if (fd < 0) fail("open the namespace", kind);
  return fd;
}

// A mount that is open to other users is closed to processes outside the user namespace that made it.
static int mount_fuse(const char *directory, int with_others) {
  // The kernel accepts the device only from the user namespace that opened it.
  int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
  if (device < 0) fail("open", "/dev/fuse");
  char options[160];
  snprintf(options, sizeof options, "fd=%d,rootmode=40000,user_id=%u,group_id=%u,default_permissions%s", device, geteuid(), getegid(), with_others ? ",allow_other" : "");
  if (mount("ropkg", directory, "fuse.ropkg", MS_RDONLY | MS_NOSUID | MS_NODEV, options) < 0) fail("mount", directory);
  return device;
}

static int unshare_or_fail(void) {
  int with_user = unshare_mounts(0);
  if (with_user < 0) fail("create", "a namespace");
  return with_user;
}

static _Noreturn void mount_privately(const char *directory, char **program) {
  unshare_or_fail();
  send_words("", (int[]){mount_fuse(directory, 1)}, 1);
  close(SOCKET);
  execv(program[0], program);
  fail("run", program[0]);
}

static _Noreturn void attach_privately(const char *directory, char **program) {
  unshare_or_fail();
  if (syscall(SYS_move_mount, SOCKET, "", AT_FDCWD, directory, FROM_DESCRIPTOR) < 0) fail("mount", directory);
  close(SOCKET);
  execv(program[0], program);
  fail("run", program[0]);
}

// The namespace keeps no mount of the host, so it does not stand in the way when one is unmounted.
static int make_tree(void) {
  int with_user = unshare_or_fail(), user = open_own_namespace("user"), mounts = open_own_namespace("mnt");
  if (mount("ropkg", "/proc", "tmpfs", 0, "mode=755") < 0 || mkdir("/proc/tree", 0755) < 0) fail("mount", "a tmpfs");
  int device = mount_fuse("/proc/tree", !with_user);
  if (switch_root("/proc") < 0) fail("leave", "the host's mounts");
  send_words("", (int[]){device, mounts, user}, with_user ? 3 : 2);
  return 0;
}

static int clone_tree(void) {
  struct message given;
  if (receive_message(SOCKET, &given) < 0) fail("hear from", "ropkg");
  for (int i = given.fd_count; i-- > 0;)
    if (setns(given.fds[i], 0) < 0) fail("join", "the daemon's namespace");
  int tree = syscall(SYS_open_tree, AT_FDCWD, "/tree", CLONE_TREE | O_CLOEXEC);
  if (tree < 0) fail("copy", "the daemon's mount");
  send_words("", &tree, 1);
  drop_message(&given);
  return 0;
}

// The program is nobody's child, so that no command's wait() sees it, and has no terminal to get signals from.
static int detach(char **program) {
  pid_t child = fork();
  if (child < 0) fail("start", program[0]);
  if (child > 0) return 0;
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  struct rlimit limit;
  for (int kind = 0; kind < RLIM_NLIMITS; kind++)
    if (kind != RLIMIT_STACK && kind != RLIMIT_CORE && getrlimit(kind, &limit) == 0) setrlimit(kind, &(struct rlimit){limit.rlim_max, limit.rlim_max});
  close_from(SOCKET + 1);
  umask(022);
  if (setsid() < 0 || chdir("/") < 0) fail("start", program[0]);
  execv(program[0], program);
  fail("run", program[0]);
}

// A request that a daemon has taken and not answered cannot be given up, so it is a child that waits.
static int probe(const char *directory) {
  int ends[2];
  char answer = 0;
  struct statfs status;
  if (pipe(ends) < 0) return 2;
  pid_t child = fork();
  if (child == 0) _exit(write(ends[1], &(char){statfs(directory, &status) < 0 || status.f_type != FUSE_SUPER_MAGIC}, 1) != 1);
  if (child < 0 || poll(&(struct pollfd){.fd = ends[0], .events = POLLIN}, 1, 1000) != 1 || read(ends[0], &answer, 1) != 1) answer = 2;
  if (child > 0) kill(child, SIGKILL);
  return answer;
}

// A notice starts with its length. ENOENT only says that the kernel had not cached the name.
static int notify(void) {
  char notice[4096];
  unsigned length;
  while (fread(&length, sizeof length, 1, stdin) == 1 && length > sizeof length && length <= sizeof notice) {
    memcpy(notice, &length, sizeof length);
    if (fread(notice + sizeof length, length - sizeof length, 1, stdin) != 1 || (write(1, notice, length) < 0 && errno == ENODEV)) return 1;
  }
  return 0;
}

int main(int argc, char **argv) {
  const char *mode = argc > 1 ? argv[1] : "";
  has_socket = argc == 2;
  if (argc >= 4 && !strcmp(mode, "mount")) mount_privately(argv[2], argv + 3);
  if (argc >= 4 && !strcmp(mode, "attach")) attach_privately(argv[2], argv + 3);
  if (argc == 2 && !strcmp(mode, "tree")) return make_tree();
  if (argc == 2 && !strcmp(mode, "clone")) return clone_tree();
  if (argc == 2 && !strcmp(mode, "build")) return build_namespace();
  if (argc == 2 && !strcmp(mode, "notify")) return notify();
  if (argc == 3 && !strcmp(mode, "probe")) return probe(argv[2]);
  if (argc >= 3 && !strcmp(mode, "detach")) return detach(argv + 2);
  fputs("launch is a part of `ropkg run`\n", stderr);
  return 2;
}
