#include "load_state.h"

#define LOAD_KERNELS rw_load_portable
#define TARGET
#include "load_kernels.inc"
