// SHA-256 of file ranges on the thread pool, with the OpenSSL that Node carries. node:crypto hashes on the main thread.
#include <openssl/evp.h>
#include <unistd.h>

#include "system.h"

// Small enough to stay in the processor's cache between the read and the hash.
enum { BUFFER_SIZE = 128 * 1024 };

struct hash_job {
  struct job job;
  EVP_MD_CTX *context;
  int fd;
  int64_t start, end;
};

static void free_context(napi_env env, void *context, void *hint) {
  (void)env, (void)hint;
  EVP_MD_CTX_free(context);
}

// hashCreate(bits): SHA-512 for 512, else SHA-256.
FUNCTION(hashCreate) {
  ARGUMENTS(1);
  EVP_MD_CTX *context = EVP_MD_CTX_new();
  if (!context || !EVP_DigestInit_ex(context, to_int(env, argv[0]) == 512 ? EVP_sha512() : EVP_sha256(), NULL)) abort();
  napi_value handle;
  napi_create_external(env, context, free_context, NULL, &handle);
  return handle;
}

static int64_t hash_range(struct job *base) {
  struct hash_job *job = (struct hash_job *)base;
  char buffer[BUFFER_SIZE];
  int64_t at = job->start;
  while (at < job->end) {
    ssize_t count = pread(job->fd, buffer, job->end - at < BUFFER_SIZE ? job->end - at : BUFFER_SIZE, at);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return -errno;
    if (count == 0) break;
    EVP_DigestUpdate(job->context, buffer, count);
    at += count;
  }
  return at;
}

// hashRange(hash, fd, start, end): resolves to the offset reached. One call at a time for each hash.
FUNCTION(hashRange) {
  ARGUMENTS(4);
  struct hash_job *job = allocate(sizeof *job);
  job->job.run = hash_range;
  job->context = to_external(env, argv[0]);
  job->fd = to_int(env, argv[1]);
  job->start = to_int(env, argv[2]);
  job->end = to_int(env, argv[3]);
  return job_start(env, &job->job, argv[0]);
}

FUNCTION(hashDigest) {
  ARGUMENTS(1);
  unsigned char digest[EVP_MAX_MD_SIZE];
  char hex[2 * EVP_MAX_MD_SIZE];
  unsigned size = 0;
  EVP_DigestFinal_ex(to_external(env, argv[0]), digest, &size);
  for (unsigned i = 0; i < 2 * size; i++) hex[i] = "0123456789abcdef"[digest[i / 2] >> (i % 2 ? 0 : 4) & 15];
  return byte_string(env, hex, 2 * size);
}

void export_hash(napi_env env, napi_value exports) {
  EXPORT(hashCreate);
  EXPORT(hashRange);
  EXPORT(hashDigest);
}
