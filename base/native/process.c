// Replacing the process, and passing file descriptors between processes.
#include <fcntl.h>
#include <signal.h>
#include <sys/socket.h>
#include <unistd.h>

#include "system.h"

static uint32_t length_of(napi_env env, napi_value list) {
  uint32_t length = 0;
  napi_get_array_length(env, list, &length);
  return length;
}

static napi_value element(napi_env env, napi_value list, uint32_t index) {
  napi_value value;
  napi_get_element(env, list, index, &value);
  return value;
}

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

// replaceProcess(argv, environment, fds): execve, with those descriptors left open. Returns only on failure.
FUNCTION(replaceProcess) {
  ARGUMENTS(3);
  char **arguments = to_strings(env, argv[0]), **environment = to_strings(env, argv[1]);
  for (uint32_t i = 0; i < length_of(env, argv[2]); i++) fcntl(to_int(env, element(env, argv[2], i)), F_SETFD, 0);
  // Node ignores these two, and an ignored signal stays ignored across execve.
  signal(SIGPIPE, SIG_DFL);
  signal(SIGXFSZ, SIG_DFL);
  napi_value result = outcome(env, execve(arguments[0], arguments, environment));
  signal(SIGPIPE, SIG_IGN);
  signal(SIGXFSZ, SIG_IGN);
  free_strings(arguments);
  free_strings(environment);
  return result;
}

// socketPair(fds): fills an Int32Array of two.
FUNCTION(socketPair) {
  ARGUMENTS(1);
  void *fds = NULL;
  napi_get_typedarray_info(env, argv[0], NULL, NULL, &fds, NULL, NULL);
  return outcome(env, socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, fds));
}

// receiveFd(socket): waits for one descriptor. EPIPE means that the other end closed without sending one.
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

void export_process(napi_env env, napi_value exports) {
  EXPORT(replaceProcess);
  EXPORT(socketPair);
  EXPORT(receiveFd);
}
