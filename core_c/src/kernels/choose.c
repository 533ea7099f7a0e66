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

#if defined(RW_HAS_X86_KERNELS)
#define PART_OF(set, part)                                                                                   \
    ((set) == &rw_kernels_avx512 ? &rw_kernels_avx512##part                                                  \
     : (set) == &rw_kernels_avx2 ? &rw_kernels_avx2##part                                                    \
                                 : &rw_kernels_portable##part)
#elif defined(RW_HAS_NEON_KERNELS)
#define PART_OF(set, part) ((set) == &rw_kernels_neon ? &rw_kernels_neon##part : &rw_kernels_portable##part)
#else
#define PART_OF(set, part) ((void)(set), &rw_kernels_portable##part)
#endif

const rw_point_kernels *rw_kernels_for_points(const rw_kernel_set *set) { return PART_OF(set, _points); }
const rw_bank_kernels *rw_kernels_for_banks(const rw_kernel_set *set) { return PART_OF(set, _banks); }
const rw_smoother_kernels *rw_kernels_for_smoothers(const rw_kernel_set *set) {
    return PART_OF(set, _smoothers);
}
