/* One read-only segment that holds the headers too, so that appended settings only need its size raised. */
PHDRS { text PT_LOAD FILEHDR PHDRS FLAGS(5); stack PT_GNU_STACK FLAGS(6); }
SECTIONS {
  . = 0x400000 + SIZEOF_HEADERS;
  .text : { *(.text*) *(.rodata*) settings = .; } :text
  /DISCARD/ : { *(.comment) *(.note*) *(.eh_frame*) }
}
