#include "kernels/kernels.h"

const rw_kernel_set *rw_kernels_find(rw_kernels wanted) {
    const bool any = wanted == RW_KERNELS_BEST;
#if defined(RW_HAS_X86_KERNELS)
    __builtin_cpu_init();
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    if ((any || wanted == RW_KERNELS_AVX512) && avx2 && __builtin_cpu_supports("avx512f"))
        return &rw_kernels_avx512;
    if ((any || wanted == RW_KERNELS_AVX2) && avx2) return &rw_kernels_avx2;
#elif defined(RW_HAS_NEON_KERNELS)
    if (any || wanted == RW_KERNELS_NEON) return &rw_kernels_neon;
#endif
    return any || wanted == RW_KERNELS_PORTABLE ? &rw_kernels_portable : NULL;
}

rw_status rw_kernels_check(rw_kernels kernels) { return rw_kernels_find(kernels) ? RW_OK : RW_UNSUPPORTED; }
