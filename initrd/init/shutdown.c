// The last step of a shutdown. systemd spares the daemon, since it runs from it, so it cannot free the root: the daemon
// may hold a deleted file, and then the root cannot even be made read-only. It therefore changes to /run/initramfs and
// starts the copy of this program that is there.
#include <errno.h>
#include <fcntl.h>
#include <linux/reboot.h>
#include <mntent.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/sendfile.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

#define COPY "/run/initramfs/shutdown"
#define OLD_ROOT "/oldroot"
enum { PATIENCE_SECONDS = 10, PAUSE_MICROSECONDS = 10000 };

void prepare_shutdown(void) {
  int from = open("/init", O_RDONLY | O_CLOEXEC), to = open(COPY, O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0755);
  ssize_t count;
  while ((count = sendfile(to, from, NULL, 1 << 30)) > 0) continue;
  if (count < 0) {
    say("cannot write " COPY ": %m");
    unlink(COPY);
  }
  close(from);
  close(to);
}

// A process that waits for a dead device never ends.
static void end_all_processes(void) {
  kill(-1, SIGKILL);
  for (double start = now(); waitpid(-1, NULL, WNOHANG | __WALL) >= 0 && now() - start < PATIENCE_SECONDS;) usleep(PAUSE_MICROSECONDS);
}

// Returns whether any mount went. One that has others on it goes in a later call.
static bool unmount_some(void) {
  bool any = false;
  FILE *table = setmntent("/proc/mounts", "re");
  for (struct mntent *each; table && (each = getmntent(table));)
    if (after(each->mnt_dir, OLD_ROOT "/")) any |= umount2(each->mnt_dir, UMOUNT_NOFOLLOW) == 0;
  if (table) endmntent(table);
  return any;
}

// Unlike an unmount, this reaches a file system that another namespace or a loop device still has, and says if it failed.
static void make_read_only(const char *root) {
  int result;
  for (double start = now(); (result = mount(NULL, root, NULL, MS_REMOUNT | MS_RDONLY, NULL)) < 0 && errno == EBUSY && now() - start < PATIENCE_SECONDS;)
    usleep(PAUSE_MICROSECONDS);
  if (result < 0) say("cannot make the root read-only: %m");
}

void close_root(void) {
  end_all_processes();
  make_read_only("/");
}

_Noreturn void shut_down(const char *verb) {
  char argument[256];
  read_line(argument, sizeof argument, "/run/systemd/reboot-param");
  end_all_processes();
  while (unmount_some()) continue;
  make_read_only(OLD_ROOT);
  umount2(OLD_ROOT, MNT_DETACH);
  sync();
  if (!strcmp(verb, "poweroff")) reboot(RB_POWER_OFF);
  if (!strcmp(verb, "halt")) reboot(RB_HALT_SYSTEM);
  if (!strcmp(verb, "kexec")) reboot(RB_KEXEC);
  if (*argument) syscall(SYS_reboot, LINUX_REBOOT_MAGIC1, LINUX_REBOOT_MAGIC2, LINUX_REBOOT_CMD_RESTART2, argument);
  reboot(RB_AUTOBOOT);
  _exit(1);
}
