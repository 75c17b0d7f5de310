// Digests of file ranges on the thread pool: SHA-2 with the OpenSSL that Node carries, and BLAKE3. node:crypto hashes on
// the main thread.
#include <blake3.h>
#include <openssl/evp.h>
#include <unistd.h>

#include "system.h"

// Small enough to stay in the processor's cache between the read and the hash.
enum { BUFFER_SIZE = 128 * 1024 };

// The order of `ALGORITHMS` in hash.ts.
enum { SHA_256, SHA_512, BLAKE_3 };

struct hash {
  EVP_MD_CTX *sha;  // NULL for BLAKE3.
  blake3_hasher blake;
};

struct hash_job {
  struct job job;
  struct hash *hash;
  int fd;
  int64_t start, end;
};

static void free_hash(napi_env env, void *hash, void *hint) {
  (void)env, (void)hint;
  EVP_MD_CTX_free(((struct hash *)hash)->sha);
  free(hash);
}

// hashCreate(algorithm)
FUNCTION(hashCreate) {
  ARGUMENTS(1);
  struct hash *hash = allocate(sizeof *hash);
  int algorithm = to_int(env, argv[0]);
  if (algorithm == BLAKE_3) blake3_hasher_init(&hash->blake);
  else if (!(hash->sha = EVP_MD_CTX_new()) || !EVP_DigestInit_ex(hash->sha, algorithm == SHA_512 ? EVP_sha512() : EVP_sha256(), NULL)) abort();
  napi_value handle;
  napi_create_external(env, hash, free_hash, NULL, &handle);
  return handle;
}

static int64_t hash_range(struct job *base) {
  struct hash_job *job = (struct hash_job *)base;
  char buffer[BUFFER_SIZE];
  int64_t at = job->start;
  while (at < job->end) {
    // BLAKE3 fills its vectors only from an offset that is a large power of two.
    int64_t room = BUFFER_SIZE - at % BUFFER_SIZE;
    ssize_t count = pread(job->fd, buffer, job->end - at < room ? job->end - at : room, at);
    if (count < 0 && errno == EINTR) continue;
    if (count < 0) return -errno;
    if (count == 0) break;
    if (job->hash->sha) EVP_DigestUpdate(job->hash->sha, buffer, count);
    else blake3_hasher_update(&job->hash->blake, buffer, count);
    at += count;
  }
  return at;
}

// hashRange(hash, fd, start, end): resolves to the offset reached. One call at a time for each hash.
FUNCTION(hashRange) {
  ARGUMENTS(4);
  struct hash_job *job = allocate(sizeof *job);
  job->job.run = hash_range;
  job->hash = to_external(env, argv[0]);
  job->fd = to_int(env, argv[1]);
  job->start = to_int(env, argv[2]);
  job->end = to_int(env, argv[3]);
  return job_start(env, &job->job, argv[0]);
}

FUNCTION(hashDigest) {
  ARGUMENTS(1);
  unsigned char digest[EVP_MAX_MD_SIZE];
  char hex[2 * EVP_MAX_MD_SIZE];
  struct hash *hash = to_external(env, argv[0]);
  unsigned size = BLAKE3_OUT_LEN;
  if (hash->sha) EVP_DigestFinal_ex(hash->sha, digest, &size);
  else blake3_hasher_finalize(&hash->blake, digest, size);
  for (unsigned i = 0; i < 2 * size; i++) hex[i] = "0123456789abcdef"[digest[i / 2] >> (i % 2 ? 0 : 4) & 15];
  return byte_string(env, hex, 2 * size);
}

void export_hash(napi_env env, napi_value exports) {
  EXPORT(hashCreate);
  EXPORT(hashRange);
  EXPORT(hashDigest);
}
