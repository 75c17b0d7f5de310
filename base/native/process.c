// Starting processes, and passing file descriptors between processes.
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <spawn.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#include "system.h"

static char **to_strings(napi_env env, napi_value list) {
  uint32_t length = length_of(env, list);
  char **strings = allocate((length + 1) * sizeof *strings);
  for (uint32_t i = 0; i < length; i++) strings[i] = to_string(env, element(env, list, i));
  return strings;
}

static void free_strings(char **strings) {
  for (char **each = strings; *each; each++) free(*each);
  free(strings);
}

// startProcess(argv, environment, fds, directory): the child's id. It gets fds[i] as i, or /dev/null for -1.
// child_process forks, which takes time in proportion to our memory: a quarter of a large import.
FUNCTION(startProcess) {
  ARGUMENTS(4);
  char **arguments = to_strings(env, argv[0]), **environment = to_strings(env, argv[1]), *directory = to_string(env, argv[3]);
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t attributes;
  sigset_t all;
  sigfillset(&all);
  posix_spawnattr_init(&attributes);
  posix_spawnattr_setsigdefault(&attributes, &all);
  posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);
  posix_spawn_file_actions_init(&actions);
  for (uint32_t i = 0; i < length_of(env, argv[2]); i++) {
    int fd = to_int(env, element(env, argv[2], i));
    if (fd < 0) posix_spawn_file_actions_addopen(&actions, i, "/dev/null", O_RDWR, 0);
    else posix_spawn_file_actions_adddup2(&actions, fd, i);
  }
  if (*directory) posix_spawn_file_actions_addchdir_np(&actions, directory);
  pid_t pid;
  int error = posix_spawn(&pid, arguments[0], &actions, &attributes, arguments, environment);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&attributes);
  free_strings(arguments);
  free_strings(environment);
  free(directory);
  return number(env, error ? -error : pid);
}

// openProcess(pid): a descriptor that becomes readable when the process ends.
FUNCTION(openProcess) {
  ARGUMENTS(1);
  return outcome(env, syscall(SYS_pidfd_open, (pid_t)to_int(env, argv[0]), 0));
}

// reapProcess(pid): the exit status, or 128 plus the signal.
FUNCTION(reapProcess) {
  ARGUMENTS(1);
  int status;
  if (waitpid(to_int(env, argv[0]), &status, 0) < 0) return outcome(env, -1);
  return number(env, WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

// adoptOrphans(): a descendant whose parent ends becomes a child of this process, and not of init.
FUNCTION(adoptOrphans) {
  (void)info;
  return outcome(env, prctl(PR_SET_CHILD_SUBREAPER, 1));
}

// socketPair(fds, forMessages): fills an Int32Array of two.
FUNCTION(socketPair) {
  ARGUMENTS(2);
  void *fds = NULL;
  napi_get_typedarray_info(env, argv[0], NULL, NULL, &fds, NULL, NULL);
  return outcome(env, socketpair(AF_UNIX, (to_bool(env, argv[1]) ? SOCK_SEQPACKET : SOCK_STREAM) | SOCK_CLOEXEC, 0, fds));
}

// receiveFd(socket): waits for one descriptor, as fusermount3 sends it. EPIPE means that the other end closed without sending one.
FUNCTION(receiveFd) {
  ARGUMENTS(1);
  char byte;
  union {
    struct cmsghdr header;
    char space[CMSG_SPACE(sizeof(int))];
  } control;
  struct iovec vector = {&byte, 1};
  struct msghdr message = {.msg_iov = &vector, .msg_iovlen = 1, .msg_control = &control, .msg_controllen = sizeof control};
  ssize_t count;
  do count = recvmsg(to_int(env, argv[0]), &message, MSG_CMSG_CLOEXEC);
  while (count < 0 && errno == EINTR);
  if (count < 0) return outcome(env, -1);
  struct cmsghdr *header = CMSG_FIRSTHDR(&message);
  if (!header || header->cmsg_type != SCM_RIGHTS) return number(env, -EPIPE);
  int fd;
  memcpy(&fd, CMSG_DATA(header), sizeof fd);
  return number(env, fd);
}

// copyDescriptor(from, to): dup2.
FUNCTION(copyDescriptor) {
  ARGUMENTS(2);
  return outcome(env, dup2(to_int(env, argv[0]), to_int(env, argv[1])));
}

// dieWithPeer(socket): has the kernel kill this process group as soon as the other end sends anything, or closes.
FUNCTION(dieWithPeer) {
  ARGUMENTS(1);
  int fd = to_int(env, argv[0]);
  if (fcntl(fd, F_SETOWN, -getpgrp()) < 0 || fcntl(fd, F_SETSIG, SIGKILL) < 0 || fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | O_ASYNC) < 0) return outcome(env, -1);
  return outcome(env, poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) > 0 ? kill(0, SIGKILL) : 0);
}

void export_process(napi_env env, napi_value exports) {
  EXPORT(startProcess);
  EXPORT(openProcess);
  EXPORT(reapProcess);
  EXPORT(adoptOrphans);
  EXPORT(socketPair);
  EXPORT(receiveFd);
  EXPORT(copyDescriptor);
  EXPORT(dieWithPeer);
}
