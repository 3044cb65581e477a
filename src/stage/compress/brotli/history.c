/* Prepares a brotli encoder for one section of a stream, which the library's public calls cannot do.
 * It reaches into the encoder's state, so Cargo.toml pins the library's version. */

#include <brotli/encode.h>

#include "enc/state.h"

/* Adds bytes to the window as if they had been compressed already. The encoder has been started with a stream offset,
 * and has had no input. All the bytes added fit in the window, and they come to at least two. */
void rwchain_brotli_add_history(BrotliEncoderState *state, const uint8_t *bytes, size_t size) {
  RingBuffer *ring = &state->ringbuffer_;
  RingBufferWrite(&state->memory_manager_, bytes, size, ring);
  state->input_pos_ += size;
  state->last_processed_pos_ = state->last_flush_pos_ = state->input_pos_;
  /* These two bytes are the context of the next literal. Without them, the library would store two bytes plainly. */
  state->prev_byte_ = ring->buffer_[(ptrdiff_t)ring->pos_ - 1];
  state->prev_byte2_ = ring->buffer_[(ptrdiff_t)ring->pos_ - 2];
  state->flint_ = BROTLI_FLINT_DONE;
}

/* Lets the match finder of levels 2 to 9 find every `stride`th position of the history, from `start` and before `end`. */
void rwchain_brotli_index_history(BrotliEncoderState *state, size_t start, size_t end, size_t stride) {
  const RingBuffer *ring = &state->ringbuffer_;
  const uint8_t *data = ring->buffer_;
  const size_t size = ring->pos_, mask = ring->mask_;
  Hasher *hasher = &state->hasher_;
  HasherSetup(&state->memory_manager_, hasher, &state->params, data, size, 0, BROTLI_FALSE);
  switch (hasher->common.params.type) {
#define INDEX(N)                                                                    \
  case N:                                                                           \
    for (; start < end && start + StoreLookaheadH##N() <= size; start += stride) {  \
      StoreH##N(&hasher->privat._H##N, data, mask, start);                          \
    }                                                                               \
    break;
    FOR_SIMPLE_HASHERS(INDEX)
#undef INDEX
  }
}

/* Makes room for `count` commands in an encoder that has had no input. The library would copy its list to a slightly
 * longer one many times over. */
void rwchain_brotli_reserve_commands(BrotliEncoderState *state, size_t count) {
  state->commands_ = BROTLI_ALLOC(&state->memory_manager_, Command, count);
  state->cmd_alloc_size_ = count;
}
