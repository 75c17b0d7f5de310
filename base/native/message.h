// Messages between ropkg's processes, on SOCK_SEQPACKET sockets: some bytes, and some descriptors.
// The first byte of a packet says whether the bytes follow it, or are too many and lie in the last descriptor.
#pragma once
#include <errno.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { MAX_FDS = 16, MAX_PACKET = 32 * 1024, MAX_MESSAGE = 64 * 1024 * 1024 };

struct message {
  char *bytes;
  size_t length;
  int fds[MAX_FDS + 1], fd_count;
};

union fd_space {
  struct cmsghdr header;
  char space[CMSG_SPACE((MAX_FDS + 1) * sizeof(int))];
};

// Returns the length of the address. An abstract name needs no file, and ends with its socket.
static inline socklen_t abstract_address(struct sockaddr_un *address, const char *name) {
  size_t length = strnlen(name, sizeof address->sun_path - 1);
  *address = (struct sockaddr_un){.sun_family = AF_UNIX};
  memcpy(address->sun_path + 1, name, length);
  return offsetof(struct sockaddr_un, sun_path) + 1 + length;
}

static inline int close_keeping_errno(int fd) {
  int error = errno;
  close(fd);
  errno = error;
  return -1;
}

// Neither of these two waits. Each returns a socket, or -1.
static inline int connect_to_name(const char *name) {
  struct sockaddr_un address;
  int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  return fd < 0 || connect(fd, (struct sockaddr *)&address, abstract_address(&address, name)) == 0 ? fd : close_keeping_errno(fd);
}

static inline int listen_on_name(const char *name) {
  struct sockaddr_un address;
  int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
  if (fd < 0) return -1;
  return bind(fd, (struct sockaddr *)&address, abstract_address(&address, name)) == 0 && listen(fd, SOMAXCONN) == 0 ? fd : close_keeping_errno(fd);
}

static inline int peer_of(int socket, struct ucred *peer) { return getsockopt(socket, SOL_SOCKET, SO_PEERCRED, peer, &(socklen_t){sizeof *peer}); }

static inline int send_message(int socket, struct message message) {
  int file = -1;
  if (message.length > MAX_MESSAGE || message.fd_count > MAX_FDS) return errno = EMSGSIZE, -1;
  if (message.length >= MAX_PACKET) {
    if ((file = memfd_create("message", MFD_CLOEXEC)) < 0) return -1;
    if (write(file, message.bytes, message.length) != (ssize_t)message.length) return close_keeping_errno(file);
    message.fds[message.fd_count++] = file;
  }
  size_t size = message.fd_count * sizeof(int);
  union fd_space control = {.header = {.cmsg_len = CMSG_LEN(size), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS}};
  memcpy(CMSG_DATA(&control.header), message.fds, size);
  struct iovec parts[] = {{file < 0 ? "I" : "F", 1}, {message.bytes, file < 0 ? message.length : 0}};
  struct msghdr packet = {.msg_iov = parts, .msg_iovlen = 2, .msg_control = size ? &control : NULL, .msg_controllen = size ? CMSG_SPACE(size) : 0};
  ssize_t sent;
  do sent = sendmsg(socket, &packet, MSG_NOSIGNAL);
  while (sent < 0 && errno == EINTR);
  if (file >= 0) close_keeping_errno(file);
  return sent < 0 ? -1 : 0;
}

static inline void drop_message(struct message *message) {
  while (message->fd_count > 0) close_keeping_errno(message->fds[--message->fd_count]);
  free(message->bytes);
  message->bytes = NULL;
}

static inline int read_long_message(struct message *message) {
  struct stat status;
  int file = message->fds[--message->fd_count];
  free(message->bytes);
  message->bytes = NULL;
  errno = EBADMSG;
  if (fstat(file, &status) < 0 || !S_ISREG(status.st_mode) || status.st_size > MAX_MESSAGE) return close_keeping_errno(file);
  message->length = status.st_size;
  if (!(message->bytes = malloc(message->length + 1)) || pread(file, message->bytes, message->length, 0) != status.st_size) return close_keeping_errno(file);
  return close(file);
}

// The bytes are followed by a zero, and the caller frees them. EPIPE means that the other end has closed.
static inline int receive_message(int socket, struct message *message) {
  char kind = 0;
  union fd_space control;
  *message = (struct message){.bytes = malloc(MAX_PACKET + 1)};
  if (!message->bytes) return -1;
  struct iovec parts[] = {{&kind, 1}, {message->bytes, MAX_PACKET}};
  struct msghdr packet = {.msg_iov = parts, .msg_iovlen = 2, .msg_control = &control, .msg_controllen = sizeof control};
  ssize_t count;
  do count = recvmsg(socket, &packet, MSG_CMSG_CLOEXEC);
  while (count < 0 && errno == EINTR);
  struct cmsghdr *header = count >= 0 ? CMSG_FIRSTHDR(&packet) : NULL;
  if (header && header->cmsg_type == SCM_RIGHTS) {
    size_t given = (header->cmsg_len - CMSG_LEN(0)) / sizeof(int);
    // The space for them is rounded up, so one more can arrive than a message may have.
    for (size_t i = 0; i < given; i++) {
      int fd;
      memcpy(&fd, CMSG_DATA(header) + i * sizeof fd, sizeof fd);
      if (i <= MAX_FDS) message->fds[message->fd_count++] = fd;
      else close(fd), packet.msg_flags |= MSG_CTRUNC;
    }
  }
  // Only a long message has a descriptor beyond the limit.
  if (kind == 'I' && message->fd_count > MAX_FDS) packet.msg_flags |= MSG_CTRUNC;
  message->length = count - 1;
  if (count == 0) errno = EPIPE;
  else if (count > 0 && packet.msg_flags & MSG_CTRUNC) errno = EMFILE;
  else if (count > 0 && (packet.msg_flags & MSG_TRUNC || (kind != 'I' && (kind != 'F' || !message->fd_count)))) errno = EBADMSG;
  else if (count > 0 && (kind == 'I' || read_long_message(message) == 0)) return message->bytes[message->length] = 0;
  drop_message(message);
  return -1;
}
