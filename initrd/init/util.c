#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "init.h"

void say(const char *format, ...) {
  char text[1024];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(text, sizeof text, format, arguments);
  va_end(arguments);
  // A label on a strange disk must not steer the terminal.
  for (char *each = text; *each; each++)
    if ((unsigned char)*each < ' ') *each = '?';
  dprintf(2, "ropkg: %s\n", text);
}

const char *after(const char *text, const char *prefix) { return strncmp(text, prefix, strlen(prefix)) ? NULL : text + strlen(prefix); }

char *read_file(const char *path, size_t *length) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return NULL;
  struct stat status;
  size_t used = 0, room = 0, expected = fstat(fd, &status) == 0 ? status.st_size : 0;
  char *data = NULL;
  for (ssize_t count = 1; count > 0; used += count > 0 ? count : 0) {
    if (used + 1 >= room && !(data = realloc(data, room = room * 2 + expected + 4096))) abort();
    count = read(fd, data + used, room - used - 1);
  }
  close(fd);
  data[used] = 0;
  if (length) *length = used;
  return data;
}

char *read_line(char *out, size_t room, const char *format, ...) {
  char path[4096];
  va_list arguments;
  va_start(arguments, format);
  vsnprintf(path, sizeof path, format, arguments);
  va_end(arguments);
  char *text = read_file(path, NULL);
  snprintf(out, room, "%.*s", text ? (int)strcspn(text, "\n") : 0, text ? text : "");
  free(text);
  return out;
}

int run(const char *input, char *const argv[]) {
  int ends[2], status;
  if (pipe2(ends, O_CLOEXEC) < 0) return -1;
  // A passphrase is far smaller than a pipe's buffer.
  bool written = write(ends[1], input, strlen(input)) >= 0;
  close(ends[1]);
  pid_t child = written ? fork() : -1;
  if (child == 0) {
    dup2(ends[0], 0);
    // There is no udev to make the nodes of mapped devices.
    execve(argv[0], argv, (char *[]){"DM_DISABLE_UDEV=1", "LVM_SUPPRESS_FD_WARNINGS=1", "PATH=/usr/sbin:/usr/bin", NULL});
    _exit(127);
  }
  close(ends[0]);
  return child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status) : -1;
}

double now(void) {
  struct timespec time;
  clock_gettime(CLOCK_MONOTONIC, &time);
  return time.tv_sec + time.tv_nsec / 1e9;
}
