// Blocks that the writer has just read from an earlier image. One that comes to the compressor unchanged gets its old
// compressed bytes, which is some thirty times as fast. Only equal bytes match, so a miss costs nothing but time.
#include <pthread.h>

#include "image.h"

struct slot {
  const char *image;
  uint64_t position;
  uint32_t word;
  size_t size;  // Zero while it is being filled.
  sqfs_u8 *plain, *packed;
};

// The first half holds blocks of small files. It takes longer to fill one, and a large file must not push it out meanwhile.
struct reuse {
  pthread_mutex_t lock;
  size_t half, block_size, next[2];
  struct slot slots[];
};

struct reuse *reuse_create(size_t half, size_t block_size) {
  struct reuse *self = allocate(sizeof *self + 2 * half * sizeof(struct slot));
  pthread_mutex_init(&self->lock, NULL);
  self->half = half;
  self->block_size = block_size;
  return self;
}

void reuse_destroy(struct reuse *self) {
  for (size_t i = 0; i < 2 * self->half; i++) free(self->slots[i].plain);
  pthread_mutex_destroy(&self->lock);
  free(self);
}

static void set_size(struct reuse *self, struct slot *slot, size_t size) {
  pthread_mutex_lock(&self->lock);
  slot->size = size;
  pthread_mutex_unlock(&self->lock);
}

static int fill(struct reuse *self, struct slot *slot, int fd, sqfs_compressor_t *unpack) {
  size_t stored = SQFS_ON_DISK_BLOCK_SIZE(slot->word);
  if (stored == 0 || stored > self->block_size) return SQFS_ERROR_CORRUPTED;
  if (!slot->plain) slot->packed = (slot->plain = allocate(2 * self->block_size)) + self->block_size;
  bool is_packed = SQFS_IS_BLOCK_COMPRESSED(slot->word);
  int error = read_fully(fd, slot->position, is_packed ? slot->packed : slot->plain, stored);
  if (error) return error;
  return is_packed ? unpack->do_block(unpack, slot->packed, stored, slot->plain, self->block_size) : (int)stored;
}

int reuse_read(struct reuse *self, const struct old_block *block, sqfs_compressor_t *unpack, const sqfs_u8 **plain) {
  struct slot *ring = self->slots + (block->is_shared ? 0 : self->half);
  for (struct slot *slot = ring; slot < ring + self->half; slot++)
    if (slot->size > 0 && slot->position == block->position && slot->image == block->image) return *plain = slot->plain, slot->size;
  struct slot *slot = ring + self->next[block->is_shared]++ % self->half;
  set_size(self, slot, 0);
  slot->image = block->image;
  slot->position = block->position;
  slot->word = block->word;
  int size = fill(self, slot, block->fd, unpack);
  if (size > 0) set_size(self, slot, size);
  *plain = slot->plain;
  return size;
}

bool reuse_find(struct reuse *self, const sqfs_u8 *plain, size_t size, sqfs_u8 *packed, sqfs_s32 *length) {
  struct slot *slot = self->slots, *end = slot + 2 * self->half;
  pthread_mutex_lock(&self->lock);
  while (slot < end && !(slot->size == size && memcmp(slot->plain, plain, size) == 0)) slot++;
  if (slot < end) {
    *length = SQFS_IS_BLOCK_COMPRESSED(slot->word) ? SQFS_ON_DISK_BLOCK_SIZE(slot->word) : 0;
    memcpy(packed, slot->packed, *length);
  }
  pthread_mutex_unlock(&self->lock);
  return slot < end;
}
