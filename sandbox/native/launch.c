// The steps of entering a sandbox that Node cannot take, because a process with threads cannot change namespaces.
//
//   launch mount SOCKET DIR PROGRAM ARG...
//       Mounts FUSE at DIR in a private namespace, sends the device over SOCKET, and becomes PROGRAM.
//   launch serve COUNT DAEMON ARG... DIR PROGRAM ARG...
//       The same, but first starts a daemon (COUNT words) that gets the socket as its standard input.
//       With `serve-aloud`, the daemon keeps stderr even if that is no terminal.
//   launch enter DIR COUNT BWRAP ARG... COMMAND ARG...
//       Lets bubblewrap (COUNT words) build a namespace, joins it, and becomes COMMAND in DIR. No process stays
//       between the caller and the command, so signals, job control and the exit status need no relaying.
//   launch hold SOCKET
//       What bubblewrap runs meanwhile: keeps the namespace alive until `enter` has joined it.
#include <errno.h>
#include <fcntl.h>
#include <linux/nsfs.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static _Noreturn void fail(const char *action, const char *object, const char *hint) {
  fprintf(stderr, "error: cannot %s %s: %s\n", action, object, strerror(errno));
  if (hint) fprintf(stderr, "  hint: %s\n", hint);
  exit(1);
}

static const char NAMESPACE_HINT[] =
    "check the sysctls user.max_user_namespaces, kernel.unprivileged_userns_clone and "
    "kernel.apparmor_restrict_unprivileged_userns; `ropkg doctor` does";

static void write_setting(const char *path, const char *text) {
  int fd = open(path, O_WRONLY);
  if (fd < 0 || write(fd, text, strlen(text)) < 0) fail("write", path, NAMESPACE_HINT);
  close(fd);
}

static void map_to_itself(const char *path, unsigned id) {
  char line[32];
  snprintf(line, sizeof line, "%u %u 1", id, id);
  write_setting(path, line);
}

static void send_fd(int socket, int fd) {
  union {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof fd)];
  } control = {.header = {.cmsg_len = CMSG_LEN(sizeof fd), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
  memcpy(CMSG_DATA(&control.header), &fd, sizeof fd);
  struct iovec vector = {"", 1};
  struct msghdr message = {.msg_iov = &vector, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  if (sendmsg(socket, &message, MSG_NOSIGNAL) < 0) fail("reach", "the sandbox's daemon", NULL);
}

static _Noreturn void mount_privately(int socket, const char *directory, char **program) {
  unsigned uid = geteuid(), gid = getegid();
  if (unshare(CLONE_NEWNS) < 0) {
    if (unshare(CLONE_NEWUSER | CLONE_NEWNS) < 0) fail("create", "a user namespace", NAMESPACE_HINT);
    write_setting("/proc/self/setgroups", "deny");
    map_to_itself("/proc/self/uid_map", uid);
    map_to_itself("/proc/self/gid_map", gid);
  }
  if (mount(NULL, "/", NULL, MS_REC | MS_SLAVE, NULL) < 0) fail("detach from", "the host's mounts", NAMESPACE_HINT);
  // The kernel accepts the device only from the user namespace that opened it.
  int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
  if (device < 0) fail("open", "/dev/fuse", "load the fuse module, and give /dev/fuse mode 0666");
  char options[160];
  snprintf(options, sizeof options, "fd=%d,rootmode=40000,user_id=%u,group_id=%u,default_permissions,allow_other", device, uid, gid);
  if (mount("ropkg", directory, "fuse.ropkg", MS_RDONLY | MS_NOSUID | MS_NODEV, options) < 0) fail("mount", directory, NAMESPACE_HINT);
  send_fd(socket, device);
  close(socket);
  execv(program[0], program);
  fail("run", program[0], NULL);
}

// The daemon is nobody's child, so that the command's wait() never sees it, and has no terminal to get signals from.
static _Noreturn void serve(int count, char **words, int aloud) {
  int sockets[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) < 0) fail("create", "a socket", NULL);
  pid_t child = fork();
  if (child < 0) fail("start", words[0], NULL);
  if (child == 0) {
    if (fork() != 0) _exit(0);
    int null = open("/dev/null", O_WRONLY | O_CLOEXEC);
    if (setsid() < 0 || chdir("/") < 0 || dup2(sockets[1], 0) < 0 || dup2(null, 1) < 0) fail("start", words[0], NULL);
    // A pipe that stayed open here would keep its reader waiting after the command has gone into the background.
    if (!aloud && !isatty(2)) dup2(null, 2);
    words[count] = NULL;
    execv(words[0], words);
    fail("run", words[0], NULL);
  }
  close(sockets[1]);
  waitpid(child, NULL, 0);
  mount_privately(sockets[0], words[count], words + count + 1);
}

static int open_namespace(pid_t pid, const char *kind) {
  char path[64];
  snprintf(path, sizeof path, "/proc/%d/ns/%s", pid, kind);
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) fail("open", path, NULL);
  return fd;
}

// Joining the namespace that one is in already is an error for user namespaces, and needs rights for the others.
static void join(int fd, const char *kind) {
  char path[64];
  struct stat ours, theirs;
  snprintf(path, sizeof path, "/proc/self/ns/%s", kind);
  if (!stat(path, &ours) && !fstat(fd, &theirs) && ours.st_ino == theirs.st_ino) return;
  if (setns(fd, 0) < 0) fail("join the sandbox's namespace", kind, NAMESPACE_HINT);
}

static _Noreturn void become_bubblewrap(char **words, int count, int socket) {
  char self[32], number[16];
  // The namespace has no program of ours in it, so bubblewrap starts this one through a descriptor.
  snprintf(self, sizeof self, "/proc/self/fd/%d", open("/proc/self/exe", O_PATH));
  snprintf(number, sizeof number, "%d", dup(socket));
  char *arguments[count + 5];
  memcpy(arguments, words, count * sizeof *words);
  memcpy(arguments + count, (char *[]){"--", self, "hold", number, NULL}, 5 * sizeof *words);
  execv(arguments[0], arguments);
  fail("run", arguments[0], NULL);
}

static _Noreturn void enter(const char *directory, int count, char **words) {
  int sockets[2];
  if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, sockets) < 0) fail("create", "a socket", NULL);
  pid_t bubblewrap = fork(), holder;
  if (bubblewrap < 0) fail("start", words[0], NULL);
  if (bubblewrap == 0) become_bubblewrap(words, count, sockets[1]);
  close(sockets[1]);
  if (read(sockets[0], &holder, sizeof holder) != sizeof holder) {
    fprintf(stderr, "error: cannot create the sandbox: bubblewrap failed\n  hint: %s\n", NAMESPACE_HINT);
    exit(1);
  }
  int user = open_namespace(holder, "user"), mounts = open_namespace(holder, "mnt");
  int network = open_namespace(holder, "net"), ipc = open_namespace(holder, "ipc");
  close(sockets[0]);
  waitpid(bubblewrap, NULL, 0);
  // bubblewrap may nest two user namespaces. The outer one owns the others.
  int owner = ioctl(mounts, NS_GET_USERNS);
  if (owner >= 0) join(owner, "user");
  join(network, "net");
  join(ipc, "ipc");
  join(mounts, "mnt");
  join(user, "user");
  if (chdir(directory) < 0) fail("enter", directory, NULL);
  char **command = words + count;
  execvp(command[0], command);
  int missing = errno == ENOENT;
  fprintf(stderr, "error: cannot run %s: %s\n", command[0], missing ? "it, or its interpreter, is not in the sandbox" : strerror(errno));
  if (missing) fprintf(stderr, "  hint: the host's /usr is hidden; add the package that has it with -p\n");
  exit(missing ? 127 : 126);
}

static int hold(int socket) {
  pid_t pid = getpid();
  return write(socket, &pid, sizeof pid) < 0 || read(socket, &pid, 1) < 0;
}

int main(int argc, char **argv) {
  if (argc >= 5 && !strcmp(argv[1], "mount")) mount_privately(atoi(argv[2]), argv[3], argv + 4);
  if (argc >= 6 && !strncmp(argv[1], "serve", 5) && atoi(argv[2]) > 0 && atoi(argv[2]) < argc - 4)
    serve(atoi(argv[2]), argv + 3, !strcmp(argv[1], "serve-aloud"));
  if (argc >= 6 && !strcmp(argv[1], "enter") && atoi(argv[3]) > 0 && atoi(argv[3]) < argc - 4) enter(argv[2], atoi(argv[3]), argv + 4);
  if (argc == 3 && !strcmp(argv[1], "hold")) return hold(atoi(argv[2]));
  fputs("launch is a part of `ropkg run`\n", stderr);
  return 2;
}
