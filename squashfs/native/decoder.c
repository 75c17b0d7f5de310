// Decompresses a part of one file into another, a step at a time, so that the caller can stop one that has no end.
#include <bzlib.h>
#include <errno.h>
#include <lzma.h>
#include <zlib.h>
#include <zstd.h>
#include <zstd_errors.h>

#include "image.h"
#include "thread.h"

// The orders of `CODECS` and `FAULTS` in decoder.ts. A fault lies below any errno.
enum { PLAIN, GZIP, XZ, LZMA, BZIP2, ZSTD };
enum { DAMAGED = -10000, CUT_SHORT = -10001, TOO_GREEDY = -10002 };
enum { BUFFER_SIZE = 256 * 1024, WINDOW_LOG = 30 };

struct decoder {
  int codec, input, output, threads;
  uint64_t position, end, written;
  bool started;   // The library's state is set up.
  bool complete;  // The input could end here.
  uint8_t *buffers, *in, *out;
  size_t available, room;
  z_stream gzip;
  bz_stream bzip2;
  lzma_stream xz;
  ZSTD_DCtx *zstd;
};

static bool start_xz(struct decoder *self) {
  uint64_t memory = (1ull << WINDOW_LOG) + (64 << 20);
  if (self->codec == LZMA) return lzma_alone_decoder(&self->xz, memory) == LZMA_OK;
#if LZMA_VERSION >= 50040002
  lzma_mt options = {.flags = LZMA_CONCATENATED, .threads = self->threads, .memlimit_threading = 256 << 20, .memlimit_stop = memory};
  if (self->threads > 1) return lzma_stream_decoder_mt(&self->xz, &options) == LZMA_OK;
#endif
  return lzma_stream_decoder(&self->xz, memory, LZMA_CONCATENATED) == LZMA_OK;
}

static bool start(struct decoder *self) {
  switch (self->codec) {
    case PLAIN: return true;
    case GZIP: return inflateInit2(&self->gzip, 16 + MAX_WBITS) == Z_OK;
    case BZIP2: return BZ2_bzDecompressInit(&self->bzip2, 0, 0) == BZ_OK;
    case ZSTD: return (self->zstd = ZSTD_createDCtx()) && !ZSTD_isError(ZSTD_DCtx_setParameter(self->zstd, ZSTD_d_windowLogMax, WINDOW_LOG));
    default: return start_xz(self);
  }
}

static void stop(struct decoder *self) {
  if (self->started && self->codec == GZIP) inflateEnd(&self->gzip);
  if (self->started && self->codec == BZIP2) BZ2_bzDecompressEnd(&self->bzip2);
  lzma_end(&self->xz);
  ZSTD_freeDCtx(self->zstd);
  self->zstd = NULL;
  self->started = false;
}

// zlib, bzip2 and liblzma name their fields alike.
#define THROUGH(stream, call)                                              \
  (stream.next_in = (void *)self->in, stream.avail_in = self->available,   \
   stream.next_out = (void *)self->out, stream.avail_out = self->room,     \
   result = call, self->available = stream.avail_in, self->room = stream.avail_out)

// Lowers `available` and `room` by what it has used.
static int decode_some(struct decoder *self) {
  int result;
  if (self->codec == PLAIN) {
    memcpy(self->out, self->in, self->available);
    self->room -= self->available;
    self->available = 0;
    self->complete = true;
  } else if (self->codec == GZIP) {
    THROUGH(self->gzip, inflate(&self->gzip, Z_NO_FLUSH));
    if (result != Z_OK && result != Z_STREAM_END && result != Z_BUF_ERROR) return DAMAGED;
    self->complete = result == Z_STREAM_END;
  } else if (self->codec == BZIP2) {
    THROUGH(self->bzip2, BZ2_bzDecompress(&self->bzip2));
    if (result != BZ_OK && result != BZ_STREAM_END) return DAMAGED;
    self->complete = result == BZ_STREAM_END;
  } else if (self->codec == ZSTD) {
    ZSTD_inBuffer in = {self->in, self->available, 0};
    ZSTD_outBuffer out = {self->out, self->room, 0};
    size_t hint = ZSTD_decompressStream(self->zstd, &out, &in);
    if (ZSTD_isError(hint)) return ZSTD_getErrorCode(hint) == ZSTD_error_frameParameter_windowTooLarge ? TOO_GREEDY : DAMAGED;
    self->available -= in.pos;
    self->room -= out.pos;
    self->complete = hint == 0;
  } else {
    THROUGH(self->xz, lzma_code(&self->xz, self->position == self->end ? LZMA_FINISH : LZMA_RUN));
    if (result == LZMA_MEMLIMIT_ERROR || result == LZMA_MEM_ERROR) return TOO_GREEDY;
    if (result != LZMA_OK && result != LZMA_STREAM_END) return result == LZMA_BUF_ERROR ? CUT_SHORT : DAMAGED;
    self->complete = result == LZMA_STREAM_END;
  }
  return 0;
}

static int step(struct decoder *self) {
  if (self->available == 0) {
    self->in = self->buffers;
    self->available = self->end - self->position < BUFFER_SIZE ? self->end - self->position : BUFFER_SIZE;
    int error = read_fully(self->input, self->position, self->in, self->available);
    if (error) return error == SQFS_ERROR_IO ? -errno : CUT_SHORT;
    self->position += self->available;
  }
  // Another stream follows the last.
  if (self->complete && self->codec != ZSTD) stop(self);
  if (!self->started && !(self->started = start(self))) return TOO_GREEDY;
  size_t before = self->available;
  self->room = BUFFER_SIZE;
  int error = decode_some(self);
  if (error) return error;
  size_t made = BUFFER_SIZE - self->room;
  self->in += before - self->available;
  // liblzma reports this itself, since its threads may have nothing ready yet.
  if (before == 0 && made == 0 && !self->complete && self->codec != XZ) return CUT_SHORT;
  if ((error = write_fully(self->output, self->written, self->out, made))) return -error;
  self->written += made;
  return 0;
}

struct decode_job {
  struct thread_job thread;
  struct decoder *decoder;
  uint64_t size;
};

static int64_t decode(struct job *base) {
  struct decode_job *job = (struct decode_job *)base;
  struct decoder *self = job->decoder;
  while (self->written < job->size && !(self->complete && self->available == 0 && self->position == self->end)) {
    int error = step(self);
    if (error) return error;
  }
  return self->written;
}

static void release(struct decoder *self) {
  stop(self);
  free(self->buffers);
  self->buffers = NULL;
}

static void finalize(napi_env env, void *self, void *hint) {
  (void)env, (void)hint;
  // A decoder that is still open when the process ends may have a thread at work.
  if (!((struct decoder *)self)->buffers) free(self);
}

// createDecoder(codec, input, start, size, output, threads). Both descriptors must stay open until closeDecoder.
FUNCTION(createDecoder) {
  ARGUMENTS(6);
  struct decoder *self = allocate(sizeof *self);
  self->codec = to_int(env, argv[0]);
  self->input = to_int(env, argv[1]);
  self->position = to_int(env, argv[2]);
  self->end = self->position + to_int(env, argv[3]);
  self->output = to_int(env, argv[4]);
  self->threads = to_int(env, argv[5]);
  self->buffers = allocate(2 * BUFFER_SIZE);
  self->out = self->buffers + BUFFER_SIZE;
  napi_value handle;
  napi_create_external(env, self, finalize, NULL, &handle);
  return handle;
}

// decodeUpTo(decoder, size): resolves to the size of the output, which is smaller only at its end. One call at a time.
FUNCTION(decodeUpTo) {
  ARGUMENTS(2);
  struct decode_job *job = allocate(sizeof *job);
  *job = (struct decode_job){.thread.job.run = decode, .decoder = to_external(env, argv[0]), .size = to_int(env, argv[1])};
  return thread_start(env, &job->thread, argv[0]);
}

FUNCTION(closeDecoder) {
  ARGUMENTS(1);
  release(to_external(env, argv[0]));
  return NULL;
}

void export_decoder(napi_env env, napi_value exports) {
  EXPORT(createDecoder);
  EXPORT(decodeUpTo);
  EXPORT(closeDecoder);
}
