// A compressor for libsquashfs that uses the zstd in this addon, so that an image's bytes do not depend on the host's.
#include <zstd.h>
#include <zstd_errors.h>

#include "image.h"

struct zstd {
  sqfs_compressor_t compressor;
  int level;  // Zero to decompress.
  ZSTD_CCtx *packing;
  struct reuse *reuse;
};

// Zero tells libsquashfs that the block does not shrink.
static sqfs_s32 pack(sqfs_compressor_t *base, const sqfs_u8 *in, sqfs_u32 size, sqfs_u8 *out, sqfs_u32 room) {
  struct zstd *self = (struct zstd *)base;
  sqfs_s32 known;
  if (self->reuse && room >= size && reuse_find(self->reuse, in, size, out, &known)) return known;
  if (!self->packing && !(self->packing = ZSTD_createCCtx())) return SQFS_ERROR_ALLOC;
  size_t length = ZSTD_compressCCtx(self->packing, out, room, in, size, self->level);
  if (!ZSTD_isError(length)) return length < size ? length : 0;
  return ZSTD_getErrorCode(length) == ZSTD_error_dstSize_tooSmall ? 0 : SQFS_ERROR_COMPRESSOR;
}

// It keeps no context: that takes 160 KB, and a daemon has hundreds of images open.
static sqfs_s32 unpack(sqfs_compressor_t *base, const sqfs_u8 *in, sqfs_u32 size, sqfs_u8 *out, sqfs_u32 room) {
  (void)base;
  size_t length = ZSTD_decompress(out, room, in, size);
  return ZSTD_isError(length) ? SQFS_ERROR_COMPRESSOR : (sqfs_s32)length;
}

static void destroy(sqfs_object_t *base) {
  ZSTD_freeCCtx(((struct zstd *)base)->packing);
  free(base);
}

static sqfs_object_t *copy(const sqfs_object_t *base) {
  const struct zstd *self = (const struct zstd *)base;
  return &create_reusing_zstd(self->level, self->reuse)->base;
}

sqfs_compressor_t *create_zstd(int level) { return create_reusing_zstd(level, NULL); }

sqfs_compressor_t *create_reusing_zstd(int level, struct reuse *reuse) {
  struct zstd *self = allocate(sizeof *self);
  self->compressor = (sqfs_compressor_t){.base = {.destroy = destroy, .copy = copy}, .do_block = level ? pack : unpack};
  self->level = level;
  self->reuse = reuse;
  return &self->compressor;
}
