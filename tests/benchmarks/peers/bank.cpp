/* The bank. The tables are F, G, C, the whiteners W and the log-normalisers, one of each a filter. */
#include "peer.h"

constexpr int FILTERS = 13, N = 120, M = 38;
template <int Rows> using Columns = Matrix<Rows, Eigen::Dynamic>;

/* The states of one filter over a block. In modal form F holds each state's own factor, then its partner's. */
template <bool modal> void recur(Columns<N> &z, const double *const *tables, int f, const double *y) {
    const Eigen::Index samples = z.cols() - 1;
    z.col(0).setZero();
    z.rightCols(samples).noalias() =
        Given<N, M>(tables[1] + f * N * M) * Eigen::Map<const Columns<M>>(y, M, samples);
    for (Eigen::Index k = 0; k < samples; k++) {
        if constexpr (modal) {
            Matrix<N> partners;
            for (int i = 0; i < N; i += 2) partners[i] = z(i + 1, k), partners[i + 1] = z(i, k);
            const Given<N, 2> F(tables[0] + f * 2 * N);
            z.col(k + 1) += F.col(0).cwiseProduct(z.col(k)) + F.col(1).cwiseProduct(partners);
        } else {
            z.col(k + 1).noalias() += Given<N, N>(tables[0] + f * N * N) * z.col(k);
        }
    }
}

/* The whole block through each filter in turn, as the core does it. */
template <bool modal> void run(const double *const *tables, size_t samples, const double *y, double *out) {
    Eigen::Map<Columns<FILTERS>> log_likelihoods(out, FILTERS, samples);
    Columns<N> z(N, samples + 1);
    Columns<M> innovations(M, samples), whitened(M, samples);
    for (int f = 0; f < FILTERS; f++) {
        recur<modal>(z, tables, f, y);
        innovations = Eigen::Map<const Columns<M>>(y, M, samples);
        innovations.noalias() -= Given<M, N>(tables[2] + f * M * N) * z.leftCols(samples);
        whitened.noalias() = Given<M, M>(tables[3] + f * M * M) * innovations;
        log_likelihoods.row(f) = tables[4][f] - whitened.colwise().squaredNorm().array() / 2;
    }
}

PEER run_plain(const double *const *tables, size_t samples, const double *y, double *log_likelihoods) {
    run<false>(tables, samples, y, log_likelihoods);
}

PEER run_modal(const double *const *tables, size_t samples, const double *y, double *log_likelihoods) {
    run<true>(tables, samples, y, log_likelihoods);
}

/* Only the predictions at every eighth sample, which is what damper_bank takes. */
PEER run_thinned(const double *const *tables, size_t samples, const double *y, double *predictions) {
    constexpr int EVERY = 8;
    const size_t kept = (samples + EVERY - 1) / EVERY;
    Columns<N> z(N, samples + 1);
    for (int f = 0; f < FILTERS; f++) {
        recur<true>(z, tables, f, y);
        const Eigen::Map<const Columns<N>, 0, Eigen::OuterStride<EVERY * N>> thinned(z.data(), N, kept);
        Eigen::Map<Columns<M>>(predictions + f * kept * M, M, kept).noalias() =
            Given<M, N>(tables[2] + f * M * N) * thinned;
    }
}
