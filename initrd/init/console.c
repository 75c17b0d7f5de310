// Loads the keymap and the font, so that a passphrase is typed and shown as it was set.
#include <fcntl.h>
#include <linux/kd.h>
#include <linux/keyboard.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "init.h"

enum { BINARY_KEYS = 128, GLYPH_ROWS = 32 };

// What `loadkeys --bkeymap` writes: a mark, a flag for each table, and 128 values for each table that is there.
static bool load_keymap(int console, const unsigned char *data, size_t length) {
  if (length < 7 + MAX_NR_KEYMAPS || memcmp(data, "bkeymap", 7)) return false;
  const unsigned char *values = data + 7 + MAX_NR_KEYMAPS;
  ioctl(console, KDSKBMODE, K_UNICODE);
  for (int table = 0; table < MAX_NR_KEYMAPS; table++) {
    if (!data[7 + table]) continue;
    if (values + 2 * BINARY_KEYS > data + length) return false;
    for (int key = 0; key < BINARY_KEYS; key++, values += 2) ioctl(console, KDSKBENT, &(struct kbentry){table, key, values[0] | values[1] << 8});
  }
  return true;
}

// A PSF font of version 1 or 2. The kernel wants 32 rows for each glyph.
static bool load_font(int console, const unsigned char *data, size_t length) {
  uint32_t header[8];
  if (length < sizeof header) return false;
  memcpy(header, data, sizeof header);
  bool is_old = data[0] == 0x36 && data[1] == 0x04;
  size_t start = is_old ? 4 : header[2], count = is_old ? 256u << (data[2] & 1) : header[4];
  size_t height = is_old ? data[3] : header[6], width = is_old ? 8 : header[7], pitch = (width + 7) / 8;
  if ((!is_old && header[0] != 0x864ab572) || count > 512 || height > GLYPH_ROWS || width > 32 || start + count * height * pitch > length) return false;
  static unsigned char glyphs[512 * GLYPH_ROWS * 4];
  for (size_t i = 0; i < count; i++) memcpy(glyphs + i * GLYPH_ROWS * pitch, data + start + i * height * pitch, height * pitch);
  return ioctl(console, KDFONTOP, &(struct console_font_op){KD_FONT_OP_SET, 0, width, height, count, glyphs}) == 0;
}

static void apply(const char *kind, bool (*load)(int, const unsigned char *, size_t)) {
  char path[512];
  snprintf(path, sizeof path, "rd.vconsole.%s", kind);
  const char *name = parameter(path);
  if (!name) return;
  snprintf(path, sizeof path, "/etc/%ss/%.255s", kind, name);
  size_t length;
  char *data = read_file(path, &length);
  int console = open("/dev/tty0", O_RDWR | O_CLOEXEC);
  if (!data) say("this initrd has no %s %s", kind, name);
  else if (!load(console, (unsigned char *)data, length)) say("the console does not take the %s %s", kind, name);
  free(data);
  close(console);
}

void set_up_console(void) {
  apply("keymap", load_keymap);
  apply("font", load_font);
}
