/* The inverse of a dense matrix, for gains that are designed while a monitor runs. Around a hundred rows it
 * takes under half of LAPACK's time, since nearly all of the work is in the core's product kernel. */
#ifndef RIDEWATCH_INVERSE_H
#define RIDEWATCH_INVERSE_H

#include "ridewatch/common.h"

rw_status rw_inverse_size(size_t n, size_t *bytes);

/* Both matrices are n x n, and may be the same. A singular one gives RW_BAD_ARGUMENT. */
rw_status rw_inverse(void *memory, size_t bytes, size_t n, const rw_real *matrix, rw_real *inverse);

#endif
