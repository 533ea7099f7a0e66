/* The linear filter, of STATES by MEASUREMENTS. */
#include "peer.h"

constexpr int N = STATES, M = MEASUREMENTS;

PEER run(const double *const *tables, size_t samples, const double *y, double *states, double *variances) {
    Estimate<N, M> estimate(tables);
    const Matrix<N, N> A = Given<N, N>(tables[4]);
    const Matrix<M, N> C = Given<M, N>(tables[5]);
    for (size_t k = 0; k < samples; k++) {
        estimate.correct(C, Given<M>(y + k * M) - times(C, estimate.x));
        estimate.report(k, states, variances);
        estimate.x = times(A, estimate.x).eval();
        estimate.propagate(A);
    }
}
