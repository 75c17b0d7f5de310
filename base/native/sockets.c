// The sockets of message.h, for Node.
#include <fcntl.h>
#include <poll.h>

#include "message.h"
#include "system.h"

static napi_value with_name(napi_env env, napi_value value, int (*open_socket)(const char *)) {
  char *name = to_string(env, value);
  napi_value result = outcome(env, open_socket(name));
  free(name);
  return result;
}

FUNCTION(listenOnName) {
  ARGUMENTS(1);
  return with_name(env, argv[0], listen_on_name);
}

FUNCTION(connectToName) {
  ARGUMENTS(1);
  return with_name(env, argv[0], connect_to_name);
}

// claimListener(fd): from now on, those who connect learn this process's id as their peer's.
FUNCTION(claimListener) {
  ARGUMENTS(1);
  return outcome(env, listen(to_int(env, argv[0]), SOMAXCONN));
}

FUNCTION(acceptPeer) {
  ARGUMENTS(1);
  return outcome(env, accept4(to_int(env, argv[0]), NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK));
}

// peerOf(socket, ids): fills a Uint32Array with the process, user and group.
FUNCTION(peerOf) {
  ARGUMENTS(2);
  void *ids = NULL;
  napi_get_typedarray_info(env, argv[1], NULL, NULL, &ids, NULL, NULL);
  return outcome(env, peer_of(to_int(env, argv[0]), ids));
}

// sendMessage(socket, bytes, fds)
FUNCTION(sendMessage) {
  ARGUMENTS(3);
  struct message message = {.fd_count = length_of(env, argv[2])};
  napi_get_buffer_info(env, argv[1], (void **)&message.bytes, &message.length);
  for (int i = 0; i < message.fd_count && i < MAX_FDS; i++) message.fds[i] = to_int(env, element(env, argv[2], i));
  return outcome(env, send_message(to_int(env, argv[0]), message));
}

// receiveMessage(socket, fds): the bytes as a byte string. The descriptors are added to the array.
FUNCTION(receiveMessage) {
  ARGUMENTS(2);
  struct message message;
  if (receive_message(to_int(env, argv[0]), &message) < 0) return outcome(env, -1);
  for (int i = 0; i < message.fd_count; i++) napi_set_element(env, argv[1], i, number(env, message.fds[i]));
  napi_value bytes = byte_string(env, message.bytes, message.length);
  free(message.bytes);
  return bytes;
}

// awaitPeer(socket, forWriting, milliseconds): holds up the whole process until the socket is ready.
FUNCTION(awaitPeer) {
  ARGUMENTS(3);
  struct pollfd watched = {.fd = to_int(env, argv[0]), .events = to_bool(env, argv[1]) ? POLLOUT : POLLIN};
  return outcome(env, poll(&watched, 1, to_int(env, argv[2])));
}

FUNCTION(closeOnExec) {
  ARGUMENTS(1);
  return outcome(env, fcntl(to_int(env, argv[0]), F_SETFD, FD_CLOEXEC));
}

// mountsChanged(fd): whether the mounts have changed since a mountinfo file was opened or last asked.
FUNCTION(mountsChanged) {
  ARGUMENTS(1);
  return outcome(env, poll(&(struct pollfd){.fd = to_int(env, argv[0]), .events = POLLPRI}, 1, 0));
}

void export_sockets(napi_env env, napi_value exports) {
  EXPORT(listenOnName);
  EXPORT(connectToName);
  EXPORT(claimListener);
  EXPORT(acceptPeer);
  EXPORT(peerOf);
  EXPORT(sendMessage);
  EXPORT(receiveMessage);
  EXPORT(awaitPeer);
  EXPORT(closeOnExec);
  EXPORT(mountsChanged);
}
