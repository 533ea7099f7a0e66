/* The extended filter, with the model inlined. */
#include "models.h"
#include "peer.h"

constexpr int N = VEHICLE_STATES, M = BEACONS;

PEER run(const double *const *tables, size_t samples, const double *y, double *states, double *variances) {
    Estimate<N, M> estimate(tables);
    Matrix<N, N> A = Matrix<N, N>::Zero();
    Matrix<M, N> C = Matrix<M, N>::Zero();
    for (size_t k = 0; k < samples; k++) {
        Matrix<M> predicted;
        range(estimate.x.data(), predicted.data(), C.data(), 1, M);
        estimate.correct(C, Given<M>(y + k * M) - predicted);
        estimate.report(k, states, variances);
        const Matrix<N> x = estimate.x;
        drive(x.data(), estimate.x.data(), A.data(), 1, N);
        estimate.propagate(A);
        /* This model has no damping: left lopsided by rounding, P diverges within a thousand samples. */
        estimate.P.triangularView<Eigen::StrictlyLower>() = estimate.P.transpose();
    }
}
