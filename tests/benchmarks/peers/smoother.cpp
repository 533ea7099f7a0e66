/* The smoother of smoother.h by the core's own algorithm: the same blends, spans and closed loop A - K C.
 * The tables are A, C, K, H, F, G, L and M of four points, and then each sample's place among them. */
#include "peer.h"

constexpr int N = STATES, M = MEASUREMENTS, Q = OUTPUTS, POINTS = 4, SPAN = 48;
enum { A, C, K, H, F, G, L, M_, PLACES };
template <int Rows> using Columns = Matrix<Rows, Eigen::Dynamic>;

template <int Rows, int Width> void blend(Matrix<Rows, Width> &out, const double *points, double at) {
    Matrix<POINTS> w = Matrix<POINTS>::Ones();
    for (int i = 0; i < POINTS; i++)
        for (int j = 0; j < POINTS; j++)
            if (j != i) w[i] *= (at - j) / (i - j);
    const auto point = [&](int i) { return Given<Rows, Width>(points + i * Rows * Width); };
    out = w[0] * point(0) + w[1] * point(1) + w[2] * point(2) + w[3] * point(3);
}

PEER run(const double *const *tables, size_t samples, const double *y, double *outputs, double *innovations) {
    static Matrix<N, N> advance;
    static Matrix<N, M> inject;
    static Matrix<M, N> predict;
    static Matrix<Q, N> read;
    static Matrix<Q, M> read_innovation;
    static Matrix<N, SPAN + 1> x;
    const double *const at = tables[PLACES];
    const Eigen::Map<const Columns<M>> measured(y, M, samples);
    Eigen::Map<Columns<M>> e(innovations, M, samples);
    Eigen::Map<Columns<Q>> out(outputs, Q, samples);

    x.col(0).setZero();
    for (size_t first = 0, count; first < samples; first += count) {
        if (!first || at[first] != at[first - 1]) {
            blend(advance, tables[A], at[first]);
            blend(inject, tables[K], at[first]);
            blend(predict, tables[C], at[first]);
            blend(read, tables[H], at[first]);
            advance.noalias() -= inject * predict;
        }
        for (count = 1; count < SPAN && first + count < samples && at[first + count] == at[first];) count++;
        x.middleCols(1, count).noalias() = inject * measured.middleCols(first, count);
        for (size_t k = 0; k < count; k++) x.col(k + 1).noalias() += advance * x.col(k);
        e.middleCols(first, count) = measured.middleCols(first, count);
        e.middleCols(first, count).noalias() -= predict * x.leftCols(count);
        out.middleCols(first, count).noalias() = read * x.leftCols(count);
        x.col(0) = x.col(count);
    }

    Matrix<N> adjoint = Matrix<N>::Zero();
    for (size_t end = samples, count; end; end -= count) {
        if (end == samples || at[end - 1] != at[end]) {
            blend(advance, tables[F], at[end - 1]);
            blend(inject, tables[G], at[end - 1]);
            blend(read, tables[L], at[end - 1]);
            blend(read_innovation, tables[M_], at[end - 1]);
        }
        for (count = 1; count < SPAN && count < end && at[end - 1 - count] == at[end - 1];) count++;
        x.col(count) = adjoint;
        x.leftCols(count).noalias() = inject * e.middleCols(end - count, count);
        for (size_t k = count; k; k--) x.col(k - 1).noalias() += advance * x.col(k);
        out.middleCols(end - count, count).noalias() += read * x.middleCols(1, count);
        out.middleCols(end - count, count).noalias() += read_innovation * e.middleCols(end - count, count);
        adjoint = x.col(0);
    }
}
