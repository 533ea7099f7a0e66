/* The dense bank. The tables are F, G, C, the whiteners W and the log-normalisers, one of each a filter. */
#include "peer.h"

constexpr int FILTERS = 13, N = 120, M = 38;

/* All filters for each sample in turn. */
PEER run(const double *const *tables, size_t samples, const double *y, double *log_likelihoods) {
    Matrix<N, FILTERS> z = Matrix<N, FILTERS>::Zero();
    for (size_t k = 0; k < samples; k++) {
        const Given<M> measured(y + k * M);
        for (int f = 0; f < FILTERS; f++) {
            Matrix<M> innovation = measured, whitened;
            innovation.noalias() -= Given<M, N>(tables[2] + f * M * N) * z.col(f);
            whitened.noalias() = Given<M, M>(tables[3] + f * M * M) * innovation;
            log_likelihoods[k * FILTERS + f] = tables[4][f] - whitened.squaredNorm() / 2;
            Matrix<N> next;
            next.noalias() = Given<N, N>(tables[0] + f * N * N) * z.col(f);
            next.noalias() += Given<N, M>(tables[1] + f * N * M) * measured;
            z.col(f) = next;
        }
    }
}

/* The whole block through each filter in turn, as the core does it. */
PEER run_by_filter(const double *const *tables, size_t samples, const double *y, double *log_likelihoods) {
    const Eigen::Map<const Matrix<M, Eigen::Dynamic>> measured(y, M, samples);
    Eigen::Map<Matrix<FILTERS, Eigen::Dynamic>> results(log_likelihoods, FILTERS, samples);
    Matrix<N, Eigen::Dynamic> z(N, samples + 1);
    Matrix<M, Eigen::Dynamic> innovations(M, samples), whitened(M, samples);
    z.col(0).setZero();
    for (int f = 0; f < FILTERS; f++) {
        z.rightCols(samples).noalias() = Given<N, M>(tables[1] + f * N * M) * measured;
        for (size_t k = 0; k < samples; k++)
            z.col(k + 1).noalias() += Given<N, N>(tables[0] + f * N * N) * z.col(k);
        innovations = measured;
        innovations.noalias() -= Given<M, N>(tables[2] + f * M * N) * z.leftCols(samples);
        whitened.noalias() = Given<M, M>(tables[3] + f * M * M) * innovations;
        results.row(f) = tables[4][f] - whitened.colwise().squaredNorm().array() / 2;
    }
}

/* Only the predictions at every fourth sample, which is what damper_bank takes. */
PEER run_thinned(const double *const *tables, size_t samples, const double *y, double *predictions) {
    constexpr size_t EVERY = 4;
    Matrix<N, FILTERS> z = Matrix<N, FILTERS>::Zero();
    for (size_t k = 0; k < samples; k++)
        for (int f = 0; f < FILTERS; f++) {
            if (k % EVERY == 0)
                Result<M>(predictions + (f * samples + k) / EVERY * M).noalias() =
                    Given<M, N>(tables[2] + f * M * N) * z.col(f);
            Matrix<N> next;
            next.noalias() = Given<N, N>(tables[0] + f * N * N) * z.col(f);
            next.noalias() += Given<N, M>(tables[1] + f * N * M) * Given<M>(y + k * M);
            z.col(f) = next;
        }
}
