/* One set of kernels. The including file defines LOAD_KERNELS, TARGET and maybe VECTOR_BYTES. */
#include <string.h>

#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-function" /* Only some of the core's are needed. */
#include "kernels/product.inc"

#include "kernels/lanes.inc"
#pragma GCC diagnostic pop

#include "cholesky.inc"
#include "spectra.inc"

#include "motion.inc"
#include "strokes.inc"

#include "balance_design.inc"
#include "balance_window.inc"
#include "parameter_filter.inc"

const rw_load_kernels LOAD_KERNELS = {design, fit_motion, weigh, predict, correct, weigh_trials};
