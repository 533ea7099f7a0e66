/* The unscented filter, with the model inlined. With kappa = 0 the central point has no weight and is left
 * out. */
#include "models.h"
#include "peer.h"

constexpr int N = CHAIN_STATES, M = GAUGES, POINTS = 2 * N;

PEER run(const double *const *tables, size_t samples, const double *y, double *states, double *variances) {
    Estimate<N, M> estimate(tables);
    Matrix<N, N> steps;
    Matrix<N, POINTS> points, next;
    Matrix<M, POINTS> seen;
    const auto draw = [&] {
        steps = Eigen::LLT<Matrix<N, N>>(N * estimate.P).matrixL();
        points.leftCols<N>() = steps.colwise() + estimate.x;
        points.rightCols<N>() = (-steps).colwise() + estimate.x;
    };
    for (size_t k = 0; k < samples; k++) {
        draw();
        for (int i = 0; i < POINTS; i++) gauge(&points(0, i), &seen(0, i));
        const Matrix<M> predicted = seen.rowwise().mean();
        const Matrix<POINTS, M> spread = (seen.colwise() - predicted).transpose();
        const Matrix<N, M> slopes = (spread.topRows<N>() - spread.bottomRows<N>()) / POINTS;
        estimate.correct(times(steps, slopes), estimate.R + times(spread.transpose(), spread) / POINTS,
                         Given<M>(y + k * M) - predicted);
        estimate.report(k, states, variances);

        draw();
        for (int i = 0; i < POINTS; i++) swing(&points(0, i), &next(0, i));
        estimate.x = next.rowwise().mean();
        next = (next.colwise() - estimate.x) * (1 / std::sqrt(POINTS));
        estimate.P = estimate.Q;
        estimate.P.selfadjointView<Eigen::Lower>().rankUpdate(next);
    }
}
