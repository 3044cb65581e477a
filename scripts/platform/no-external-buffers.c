// Makes Node-API refuse external buffers, as Electron's does. Load it with LD_AUDIT, which unlike
// LD_PRELOAD can also replace what the addon finds in the node executable with dlsym.
#define _GNU_SOURCE
#include <link.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { napi_no_external_buffers_allowed = 22 };

static int refuse(void) {
  static const char report[] = "refused an external buffer\n";
  if (getenv("REPORT_REFUSALS") && write(STDERR_FILENO, report, sizeof report - 1) < 0) abort();
  return napi_no_external_buffers_allowed;
}

unsigned la_version(unsigned version) { return version < LAV_CURRENT ? version : LAV_CURRENT; }

unsigned la_objopen(struct link_map *object, Lmid_t list, uintptr_t *cookie) {
  if (object->l_name[0] == '\0') return LA_FLG_BINDTO;
  return strstr(object->l_name, ".node") ? LA_FLG_BINDFROM : 0;
}

uintptr_t la_symbind64(Elf64_Sym *symbol, unsigned index, uintptr_t *from, uintptr_t *to, unsigned *flags,
                       const char *name) {
  int is_external = !strcmp(name, "napi_create_external_buffer") || !strcmp(name, "napi_create_external_arraybuffer");
  return is_external ? (uintptr_t)refuse : symbol->st_value;
}
