#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

enum { SECONDS_BEFORE_REBOOT = 10 };

static void mount_special(const char *type, const char *path, unsigned long flags, const char *options) {
  mkdir(path, 0755);
  if (mount(type, path, type, MS_NOSUID | flags, options) < 0) say("cannot mount %s: %m", path);
}

// Returns when a shell has been left, since the user may have mended things. With no shell, it reboots.
static void rescue(void) {
  const char *allowed = parameter("rd.shell");
  if (access("/bin/sh", X_OK) == 0 && !(allowed && !strcmp(allowed, "0"))) {
    if (access("/sbin/busybox", X_OK) == 0) run("", (char *[]){"/sbin/busybox", "--install", "-s", "/usr/bin", NULL});
    say("here is a shell; leave it to try again");
    pid_t child = fork();
    if (child == 0) {
      setsid();
      ioctl(0, TIOCSCTTY, 1);
      _exit(execle("/bin/sh", "sh", NULL, (char *[]){"PATH=/usr/sbin:/usr/bin", NULL}));
    }
    waitpid(child, NULL, 0);
    return;
  }
  say("rebooting in %d seconds", SECONDS_BEFORE_REBOOT);
  sleep(SECONDS_BEFORE_REBOOT);
  sync();
  reboot(RB_AUTOBOOT);
}

int main(int argc, char **argv) {
  // The kernel runs /sbin/modprobe, a link to this program, when it wants a cipher or a file system.
  if (argc > 1 && strstr(argv[0], "modprobe")) return !load_modules(argv[argc - 1]);
  if (getpid() != 1) {
    say("this is the /init of an initrd");
    return 2;
  }
  mount_special("devtmpfs", "/dev", 0, "mode=755");
  mount_special("proc", "/proc", MS_NODEV | MS_NOEXEC, NULL);
  mount_special("sysfs", "/sys", MS_NODEV | MS_NOEXEC, NULL);
  mount_special("tmpfs", "/run", MS_NODEV, "mode=755");
  read_cmdline();
  set_up_console();
  int uevents = open_uevents();
  load_for_present_devices();
  for (int nth = 0; nth_parameter("rd.driver.pre", nth); nth++) load_modules(nth_parameter("rd.driver.pre", nth));
  mkdir("/sysroot", 0755);
  while (!mount_root("/sysroot", uevents)) rescue();
  if (access("/sysroot/ropkg", F_OK) == 0) load_modules("fuse");
  switch_root("/sysroot");
  while (!start_store()) rescue();
  for (argv[0] = (char *)(parameter("init") ?: "/sbin/init");; rescue()) {
    execv(argv[0], argv);
    say("cannot run %s: %m", argv[0]);
  }
}
