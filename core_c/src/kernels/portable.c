#include "kernels/kernels.h"

#define KERNEL_SET rw_kernels_portable
#define KERNEL_NAME RW_KERNELS_PORTABLE
#define TARGET
#include "kernels/kernels.inc"
