// Makes Node-API answer a request for an external buffer with STATUS, as Electron's does. It is an audit
// library of ld.so, which unlike a preloaded one can replace what the addon finds in node with dlsym.
#define _GNU_SOURCE
#include <link.h>

static int refuse(void) { return STATUS; }

static int starts_with(const char *text, const char *start) {
  while (*start && *text == *start) text++, start++;
  return *start == '\0';
}

unsigned la_version(unsigned version) { return version < LAV_CURRENT ? version : LAV_CURRENT; }

unsigned la_objopen(struct link_map *object, Lmid_t list, uintptr_t *cookie) {
  if (object->l_name[0] == '\0') return LA_FLG_BINDTO;
  for (const char *rest = object->l_name; *rest; rest++) {
    if (starts_with(rest, ".node")) return LA_FLG_BINDFROM;
  }
  return 0;
}

uintptr_t la_symbind64(Elf64_Sym *symbol, unsigned index, uintptr_t *from, uintptr_t *to, unsigned *flags,
                       const char *name) {
  int is_external =
      starts_with(name, "napi_create_external_buffer") || starts_with(name, "napi_create_external_arraybuffer");
  return is_external ? (uintptr_t)refuse : symbol->st_value;
}
