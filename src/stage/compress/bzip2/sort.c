/* libbz2's block sort, replaced by libsais. build.rs compiles the rest of the library around it, unchanged. */

#include <stdint.h>
#include <string.h>

#define BZ2_blockSort sort_with_libbz2
#include "blocksort.c"
#undef BZ2_blockSort

#include "libsais.h"

/* Where the least rotation of a block starts. `twice` is the block followed by itself. */
static int32_t least_rotation(const uint8_t *twice, int32_t size) {
  int32_t best = 0, rival = 1, same = 0;
  while (rival < size && same < size) {
    const uint8_t ours = twice[best + same], theirs = twice[rival + same];
    if (ours == theirs) {
      same++;
      continue;
    }
    /* The loser is not the least, and neither is any start within the bytes that were the same. */
    if (ours < theirs) {
      rival += same + 1;
    } else {
      best = best + same + 1 > rival ? best + same + 1 : rival;
      rival = best + 1;
    }
    same = 0;
  }
  return best;
}

/* The format sorts a block's rotations, and libsais sorts suffixes. The two orders agree if the block is first turned
 * to its least rotation. */
void BZ2_blockSort(EState *state) {
  const int32_t size = state->nblock, spare = 100000 * state->blockSize100k - size;
  int32_t *order = (int32_t *)state->ptr;
  int32_t start, place;
  /* The library allocates four bytes for each of the block's, and uses the rest only after the sort. */
  memcpy(state->block + size, state->block, (size_t)size);
  start = least_rotation(state->block, size);
  /* libsais fails only for lack of memory, and libbz2's sort needs no more than it has. */
  if (libsais(state->block + start, order, size, spare, NULL) != 0) {
    sort_with_libbz2(state);
    return;
  }
  for (place = 0; place < size; place++) {
    const int32_t turned = order[place] + start;
    order[place] = turned < size ? turned : turned - size;
  }
  for (place = 0; order[place] != 0; place++) {
  }
  state->origPtr = place;
}
