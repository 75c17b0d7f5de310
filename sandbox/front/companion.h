// What companion.c and outside.c say to each other:
//   1. the caller sends a request, followed by the program's path, the working folder, the arguments and the variables;
//   2. it sends each of its descriptors, with that one's number;
//   3. the companion answers with the id of the process that watches the program, and whether that is in the caller's group;
//   4. the caller sends the numbers of signals, until the companion sends the program's status.
#pragma once
#include <signal.h>
#include <stdint.h>
#include <sys/signalfd.h>

#include "front.h"

struct request {
  int argument_count, variable_count, descriptor_count;
  mode_t umask;
  sigset_t ignored, blocked;
};

// The first number is the version of this exchange. Containers may share a network, and then have the same process ids.
static inline void name_companion(pid_t command, char *name, size_t size) {
  struct stat processes = {0};
  stat("/proc/self/ns/pid", &processes);
  snprintf(name, size, "ropkg-companion/1/%jx/%d", (uintmax_t)processes.st_ino, command);
}

static inline int send_number(int socket, int number) { return send_message(socket, (struct message){.bytes = (char *)&number, .length = sizeof number}); }

static inline int receive_number(int socket, int *number) {
  struct message message;
  if (receive_message(socket, &message) < 0) return -1;
  bool fits = message.length == sizeof *number;
  if (fits) memcpy(number, message.bytes, sizeof *number);
  drop_message(&message);
  return fits ? 0 : -1;
}

// A folder that only the view has is left for the root folder.
static inline void enter_folder_outside(const char *cwd) {
  if (chdir(cwd) < 0 && chdir("/") < 0) fail("enter", "/");
}
