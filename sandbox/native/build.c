// `launch build`: takes the steps that make a view's namespaces. Each is one system call, or a few.
#include <net/if.h>
#include <sys/ioctl.h>
#include <sys/sendfile.h>
#include <sys/statvfs.h>

#include "launch.h"
#include "steps.h"

static struct message given;
// In the order in which they must be joined.
static int made[4], made_count;

static int unshare_step(char **arguments) {
  int flags = !strcmp(arguments[0], "all") ? CLONE_NEWUSER | CLONE_NEWNET | CLONE_NEWIPC : 0;
  struct stat before, after;
  if (made_count > 0) return errno = EINVAL, -1;
  // The caller may be in a user namespace that the front is not in yet, so it is passed on whether it is new or not.
  if (stat("/proc/self/ns/net", &before) < 0 || unshare_mounts(flags) < 0 || stat("/proc/self/ns/net", &after) < 0) return -1;
  made[made_count++] = open_own_namespace("user");
  if (before.st_ino != after.st_ino) made[made_count++] = open_own_namespace("net"), made[made_count++] = open_own_namespace("ipc");
  made[made_count++] = open_own_namespace("mnt");
  return 0;
}

static int mount_step(char **arguments) { return mount(arguments[0], arguments[1], arguments[0], MS_NOSUID | MS_NODEV * !!strcmp(arguments[0], "devpts"), arguments[2]); }
static int bind_step(char **arguments) { return mount(arguments[0], arguments[1], NULL, MS_BIND | MS_REC, NULL); }
static int try_bind_step(char **arguments) { return bind_step(arguments) < 0 && (errno == ENOSPC || errno == ENOMEM) ? -1 : 0; }
static int attach_step(char **arguments) { return syscall(SYS_move_mount, given.fd_count ? given.fds[0] : -1, "", AT_FDCWD, arguments[0], FROM_DESCRIPTOR); }
static int folder_step(char **arguments) { return mkdir(arguments[0], 0755) < 0 && errno != EEXIST ? -1 : 0; }
static int file_step(char **arguments) { return write_file(arguments[0], arguments[1], O_CREAT | O_EXCL); }
static int script_step(char **arguments) { return file_step(arguments) < 0 ? -1 : chmod(arguments[0], 0755); }
static int move_step(char **arguments) { return mount(arguments[0], arguments[1], NULL, MS_MOVE, NULL); }
static int link_step(char **arguments) { return symlink(arguments[0], arguments[1]); }
static int pivot_step(char **arguments) { return syscall(SYS_pivot_root, arguments[0], arguments[1]) < 0 ? -1 : chdir("/"); }
static int root_step(char **arguments) { return switch_root(arguments[0]); }

static int append_word_step(char **arguments) {
  int fd = open(arguments[0], O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0644);
  ssize_t size = strlen(arguments[1]) + 1;
  return fd < 0 ? -1 : write(fd, arguments[1], size) == size ? close(fd) : close_keeping_errno(fd);
}

static int copy_step(char **arguments) {
  int from = open(arguments[0], O_RDONLY | O_CLOEXEC), to = from < 0 ? -1 : open(arguments[1], O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0755);
  ssize_t count = -1;
  while (to >= 0 && (count = sendfile(to, from, NULL, 1 << 30)) > 0) continue;
  close_keeping_errno(from);
  close_keeping_errno(to);
  return count;
}

static int overwrite_step(char **arguments) {
  int fd = open(arguments[0], O_WRONLY | O_CLOEXEC);
  ssize_t size = strlen(arguments[2]);
  return fd < 0 ? -1 : pwrite(fd, arguments[2], size, atol(arguments[1])) == size ? close(fd) : close_keeping_errno(fd);
}

// A user namespace may not drop the flags that a mount came with.
static int read_only_step(char **arguments) {
  struct statvfs status;
  if (statvfs(arguments[0], &status) < 0) return -1;
  return mount(NULL, arguments[0], NULL, MS_REMOUNT | MS_BIND | MS_RDONLY | (status.f_flag & (MS_NOSUID | MS_NODEV | MS_NOEXEC)), NULL);
}

static int loopback_step(char **arguments) {
  (void)arguments;
  int fd = socket(AF_INET, SOCK_DGRAM | SOCK_CLOEXEC, 0);
  return fd < 0 ? -1 : ioctl(fd, SIOCSIFFLAGS, &(struct ifreq){.ifr_name = "lo", .ifr_flags = IFF_UP | IFF_RUNNING});
}

static const struct step STEPS[] = {
    {"unshare", 1, unshare_step}, {"mount", 3, mount_step},         {"bind", 2, bind_step},         {"attach", 1, attach_step},
    {"folder", 1, folder_step},   {"file", 2, file_step},           {"link", 2, link_step},         {"pivot", 2, pivot_step},
    {"root", 1, root_step},       {"read-only", 1, read_only_step}, {"loopback", 0, loopback_step}, {"try-bind", 2, try_bind_step},
    {"script", 2, script_step},   {"move", 2, move_step},           {"copy", 2, copy_step},         {"overwrite", 3, overwrite_step},
    {"append-word", 2, append_word_step},
    {NULL, 0, NULL},
};

// The answer is an empty word with the namespaces, or the number of the step that failed and its errno.
int build_namespace(void) {
  if (receive_message(SOCKET, &given) < 0) fail("hear from", "ropkg");
  umask(0);
  struct cursor cursor = {.at = given.bytes, .end = given.bytes + given.length};
  for (int number = 0;; number++) {
    const struct step *step = next_step(&cursor, STEPS);
    if (!cursor.name) break;
    errno = EBADMSG;
    if (step && step->run(cursor.arguments) == 0) continue;
    char answer[32];
    snprintf(answer, sizeof answer, "%d %d", number, errno);
    send_words(answer, NULL, 0);
    return 0;
  }
  send_words("", made, made_count);
  return 0;
}
