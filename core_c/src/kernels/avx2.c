#include "kernels/kernels.h"

#ifdef RW_HAS_X86_KERNELS
#include <immintrin.h>

#define KERNEL_SET rw_kernels_avx2
#define KERNEL_NAME RW_KERNELS_AVX2
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "kernels/kernels.inc"
#endif
