// An open SquashFS image. Images are untrusted: every failure must become an exception, never a crash.
#pragma once
#include <sqfs/block.h>
#include <sqfs/compressor.h>
#include <sqfs/error.h>
#include <sqfs/frag_table.h>
#include <sqfs/id_table.h>
#include <sqfs/io.h>
#include <sqfs/meta_reader.h>
#include <sqfs/super.h>
#include <sqfs/xattr_reader.h>

#include "../../base/native/napi.h"

struct image {
  sqfs_file_t file;  // First, so that libsquashfs's callbacks can cast back.
  int fd;            // Borrowed from JavaScript.
  uint64_t size;
  sqfs_super_t super;
  sqfs_compressor_t *compressor;
  sqfs_meta_reader_t *inodes, *directories;
  sqfs_id_table_t *ids;
  sqfs_frag_table_t *fragments;
  sqfs_xattr_reader_t *xattrs;
};

// Throws, and returns NULL, if the handle was closed.
struct image *to_image(napi_env env, napi_value handle);
napi_value throw_error(napi_env env, int error);
int read_fully(int fd, uint64_t offset, void *buffer, size_t size);
// Returns an errno, or zero.
int write_fully(int fd, uint64_t offset, const void *buffer, size_t size);
int create_decompressor(const sqfs_super_t *super, sqfs_compressor_t **out);
// Level 0 gives a decompressor.
sqfs_compressor_t *create_zstd(int level);

// See reuse.c. One thread reads, and any may find.
struct reuse;
struct old_block {
  const char *image;
  int fd;
  uint64_t position;
  uint32_t word;
  bool is_shared;
};
struct reuse *reuse_create(size_t half, size_t block_size);
void reuse_destroy(struct reuse *self);
// Returns the block's size, or an error below zero. `plain` holds until the next call.
int reuse_read(struct reuse *self, const struct old_block *block, sqfs_compressor_t *unpack, const sqfs_u8 **plain);
bool reuse_find(struct reuse *self, const sqfs_u8 *plain, size_t size, sqfs_u8 *packed, sqfs_s32 *length);
sqfs_compressor_t *create_reusing_zstd(int level, struct reuse *reuse);

void export_writer(napi_env env, napi_value exports);
void export_decoder(napi_env env, napi_value exports);
void export_metadata(napi_env env, napi_value exports);
void export_codecs(napi_env env, napi_value exports);
void export_blocks(napi_env env, napi_value exports);
