#include "load_state.h"

#ifdef RW_HAS_X86_KERNELS
#include <immintrin.h>

#define LOAD_KERNELS rw_load_avx2
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "load_kernels.inc"
#endif
