/* What the Eigen peers share. They do the least that gives our numbers: no Joseph form, gates, missing
 * samples or checks. Each `run` starts afresh from `tables`, whose matrices are stored by columns. */
#include <Eigen/Cholesky>
#include <Eigen/LU>

template <int Rows, int Columns = 1> using Matrix = Eigen::Matrix<double, Rows, Columns>;
template <int Rows, int Columns = 1> using Given = Eigen::Map<const Matrix<Rows, Columns>>;
template <int Rows> using Result = Eigen::Map<Matrix<Rows>>;

#define PEER extern "C" __attribute__((visibility("default"))) void

/* Eigen inverts up to four rows in closed form. Beyond that, unrolled elimination beats its factorisations.
 */
template <int Size> Matrix<Size, Size> inverse(Matrix<Size, Size> S) {
    if constexpr (Size <= 4) return S.inverse();
#pragma GCC unroll 8
    for (int j = 0; j < Size; j++) {
        const double scale = 1 / S(j, j);
        S(j, j) = 1;
        S.col(j) *= scale;
#pragma GCC unroll 8
        for (int i = 0; i < Size; i++) {
            if (i == j) continue;
            const double share = S(j, i);
            S(j, i) = 0;
            S.col(i) -= share * S.col(j);
        }
    }
    return S;
}

/* Eigen's blocked product pays only for large matrices. */
template <class Left, class Right> auto times(const Left &left, const Right &right) {
    if constexpr (Left::RowsAtCompileTime * Left::ColsAtCompileTime * Right::ColsAtCompileTime > 5000)
        return left * right;
    else return left.lazyProduct(right);
}

template <int N, int M> struct Estimate {
    Matrix<N> x;
    Matrix<N, N> P, Q;
    Matrix<M, M> R;

    explicit Estimate(const double *const *tables)
        : x(Given<N>(tables[0])), P(Given<N, N>(tables[1])), Q(Given<N, N>(tables[2])),
          R(Given<M, M>(tables[3])) {}

    void correct(const Matrix<N, M> &PCt, const Matrix<M, M> &S, const Matrix<M> &innovation) {
        const Matrix<N, M> K = times(PCt, inverse<M>(S));
        x.noalias() += times(K, innovation);
        P.noalias() -= times(K, PCt.transpose());
    }

    void correct(const Matrix<M, N> &C, const Matrix<M> &innovation) {
        const Matrix<N, M> PCt = times(P, C.transpose());
        correct(PCt, R + times(C, PCt), innovation);
    }

    void propagate(const Matrix<N, N> &A) {
        const Matrix<N, N> AP = times(A, P);
        P.noalias() = Q + times(AP, A.transpose());
    }

    void report(size_t sample, double *states, double *variances) const {
        Result<N>(states + sample * N) = x;
        Result<N>(variances + sample * N) = P.diagonal();
    }
};
