#include "load_state.h"

#ifdef RW_HAS_NEON_KERNELS
#include <arm_neon.h>

#define LOAD_KERNELS rw_load_neon
#define VECTOR_BYTES 16
#define TARGET
#include "load_kernels.inc"
#endif
