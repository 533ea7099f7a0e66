#include "load_state.h"

#ifdef RW_HAS_X86_KERNELS
#include <immintrin.h>

#define LOAD_KERNELS rw_load_avx512
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#include "load_kernels.inc"
#endif
