#include "support.h"

rw_status rw_arena_open(rw_arena *arena, void *memory, size_t bytes, size_t needed) {
    if (!memory) return RW_BAD_ARGUMENT;
    if (bytes < needed) return RW_TOO_LITTLE_MEMORY;
    unsigned char *start = memory;
    for (size_t i = 0; i < needed; i++) start[i] = 0;
    *arena = (rw_arena){.base = start + (RW_ALIGNMENT - (uintptr_t)memory % RW_ALIGNMENT) % RW_ALIGNMENT};
    return RW_OK;
}

void *rw_arena_take(rw_arena *arena, size_t bytes) {
    void *piece = arena->base ? arena->base + arena->used : NULL;
    arena->used += (bytes + RW_ALIGNMENT - 1) / RW_ALIGNMENT * RW_ALIGNMENT;
    return piece;
}

rw_real *rw_arena_matrix(rw_arena *arena, size_t rows, size_t columns) {
    return rw_arena_take(arena, rows * RW_PADDED(columns) * sizeof(rw_real));
}

size_t rw_arena_size(const rw_arena *arena) { return arena->used + RW_ALIGNMENT - 1; }

bool rw_dimensions_fit(size_t states, size_t inputs, size_t measurements, size_t outputs) {
    return states > 0 && states <= RW_MAX_DIMENSION && inputs <= RW_MAX_DIMENSION &&
           measurements <= RW_MAX_DIMENSION && outputs <= RW_MAX_DIMENSION;
}
