#include "kernels/kernels.h"

#ifdef RW_HAS_X86_KERNELS
#include <immintrin.h>

#define KERNEL_SET rw_kernels_avx512
#define KERNEL_NAME RW_KERNELS_AVX512
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,avx2,fma")))
#include "kernels/kernels.inc"
#endif
