#include "kernels/kernels.h"

#ifdef RW_HAS_NEON_KERNELS
#define KERNEL_SET rw_kernels_neon
#define KERNEL_NAME RW_KERNELS_NEON
#define VECTOR_BYTES 16
#define TARGET
#include "kernels/kernels.inc"
#endif
