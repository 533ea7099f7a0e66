#include "ridewatch/implicit.h"

#include "kernels/kernels.h"

struct rw_implicit {
    rw_model explicit_form;
    rw_implicit_model model;
    rw_implicit_settings settings;
    const void *parameters;
    const rw_kernel_set *kernels;
    rw_tangents tangents;
    rw_real *shift, *a, *correction; /* shift = q+ - q, kept apart so that v+ loses no digits */
    rw_real *S;                      /* K + C / h + M / h^2, then its factors */
    rw_real *slopes;                 /* of the shift by x */
    size_t *order;                   /* the equation in each row of the factors */
    uint64_t *unconverged;
};

static void lay_out(rw_implicit *s, rw_arena *arena) {
    const size_t n = s->model.coordinates, p = s->model.loads;
    s->unconverged = rw_arena_take(arena, sizeof(uint64_t));
    s->order = rw_arena_take(arena, n * sizeof(size_t));
    rw_real **vectors[] = {&s->tangents.g, &s->shift, &s->a, &s->correction};
    rw_real **squares[] = {&s->tangents.K, &s->tangents.C, &s->tangents.M, &s->S};
    for (size_t i = 0; i < sizeof vectors / sizeof *vectors; i++) {
        *vectors[i] = rw_arena_matrix(arena, 1, n);
        *squares[i] = rw_arena_matrix(arena, n, n);
    }
    s->tangents.B = rw_arena_matrix(arena, n, p);
    s->slopes = rw_arena_matrix(arena, n, 2 * n + p);
}

/* Elimination with row pivoting. Off the diagonal the factors are kept negated, and on it inverted,
 * so that both substitutions only add and multiply. Returns false if S is singular. */
static bool factorise(rw_real *S, size_t *order, size_t n) {
    for (size_t i = 0; i < n; i++) order[i] = i;
    for (size_t j = 0; j < n; j++) {
        size_t best = j;
        for (size_t i = j + 1; i < n; i++)
            if (rw_abs(S[i * n + j]) > rw_abs(S[best * n + j])) best = i;
        rw_real *restrict const pivot_row = S + j * n;
        if (best != j) {
            const size_t equation = order[best];
            order[best] = order[j];
            order[j] = equation;
            for (size_t k = 0; k < n; k++) {
                const rw_real value = pivot_row[k];
                pivot_row[k] = S[best * n + k];
                S[best * n + k] = value;
            }
        }
        if (rw_abs(pivot_row[j]) < RW_SMALLEST) return false;
        const rw_real inverse = pivot_row[j] = 1 / pivot_row[j];
        for (size_t i = j + 1; i < n; i++) {
            rw_real *restrict const row = S + i * n;
            const rw_real share = row[j] *= -inverse;
            if (share == 0) continue; /* Bodies that share no joint leave many. */
            for (size_t k = j + 1; k < n; k++) row[k] += share * pivot_row[k];
        }
        for (size_t k = j + 1; k < n; k++) pivot_row[k] = -pivot_row[k];
    }
    return true;
}

/* correction = -inverse(S) g */
static void solve_correction(const rw_implicit *s) {
    const size_t n = s->model.coordinates;
    rw_real *const z = s->correction;
    for (size_t i = 0; i < n; i++) {
        rw_real sum = -s->tangents.g[s->order[i]];
        for (size_t j = 0; j < i; j++) sum += s->S[i * n + j] * z[j];
        z[i] = sum;
    }
    for (size_t i = n; i-- > 0;) {
        rw_real sum = z[i];
        for (size_t j = i + 1; j < n; j++) sum += s->S[i * n + j] * z[j];
        z[i] = sum * s->S[i * n + i];
    }
}

/* By the implicit function theorem:  S slopes = [-K, M / h, -B]. */
static void solve_slopes(const rw_implicit *s) {
    const size_t n = s->model.coordinates, p = s->model.loads, states = 2 * n + p, stride = RW_PADDED(states);
    const rw_tangents *t = &s->tangents;
    const rw_real rate = 1 / s->settings.step_s;
    for (size_t i = 0; i < n; i++) {
        const size_t equation = s->order[i];
        rw_real *row = s->slopes + i * stride;
        for (size_t j = 0; j < n; j++) {
            row[j] = -t->K[equation * n + j];
            row[n + j] = t->M[equation * n + j] * rate;
        }
        for (size_t j = 0; j < p; j++) row[2 * n + j] = -t->B[equation * p + j];
        rw_fill(row + states, 0, stride - states);
        s->kernels->add_product(row, s->slopes, s->S + i * n, states, i);
    }
    for (size_t i = n; i-- > 0;) {
        rw_real *row = s->slopes + i * stride;
        s->kernels->add_product(row, row + stride, s->S + i * n + i + 1, states, n - 1 - i);
        for (size_t j = 0; j < states; j++) row[j] *= s->S[i * n + i];
    }
}

/* q+ = q + shift,  v+ = shift / h,  a+ = (v+ - v) / h */
static void apply_shift(const rw_implicit *s, const rw_real *x, rw_real *next) {
    const size_t n = s->model.coordinates;
    const rw_real rate = 1 / s->settings.step_s;
    for (size_t i = 0; i < n; i++) {
        next[i] = x[i] + s->shift[i];
        next[n + i] = s->shift[i] * rate;
        s->a[i] = (next[n + i] - x[n + i]) * rate;
    }
}

static bool linearise(const rw_implicit *s, const rw_motion *at) {
    const size_t n = s->model.coordinates;
    const rw_tangents *t = &s->tangents;
    const rw_real rate = 1 / s->settings.step_s;
    rw_fill(t->g, 0, n);
    rw_fill(t->K, 0, n * n);
    rw_fill(t->C, 0, n * n);
    rw_fill(t->M, 0, n * n);
    rw_fill(t->B, 0, n * s->model.loads);
    if (s->model.residual(s->parameters, at, t) != RW_OK) return false;
    for (size_t i = 0; i < n * n; i++) s->S[i] = t->K[i] + rate * (t->C[i] + rate * t->M[i]);
    return factorise(s->S, s->order, n);
}

/* Newton's method starts from v+ = 0. Friction is steepest there, so the iterates approach a sliding speed
 * from one side; from the last speed they can leap to and fro across the sticking zone for ever. */
static rw_status advance(const void *stepper, const rw_real *x, const rw_real *u, rw_real *next, rw_real *A) {
    const rw_implicit *s = stepper;
    const size_t n = s->model.coordinates, states = s->explicit_form.states;
    const rw_motion at = {next, next + n, s->a, x + 2 * n, u};
    rw_fill(s->shift, 0, n);
    apply_shift(s, x, next);
    bool moving = true;
    for (uint32_t iteration = 0; moving && iteration < s->settings.most_iterations; iteration++) {
        if (!linearise(s, &at)) return RW_BAD_ARGUMENT;
        solve_correction(s);
        moving = false;
        for (size_t i = 0; i < n; i++) {
            s->shift[i] += s->correction[i];
            moving |= rw_abs(s->correction[i]) > s->settings.tolerance;
        }
        apply_shift(s, x, next);
    }
    *s->unconverged += moving;

    solve_slopes(s);
    const rw_real rate = 1 / s->settings.step_s;
    for (size_t i = 0; i < n; i++) {
        const rw_real *row = s->slopes + i * RW_PADDED(states);
        rw_copy(A + i * states, row, states);
        A[i * states + i] += 1;
        for (size_t j = 0; j < states; j++) A[(n + i) * states + j] = row[j] * rate;
    }
    for (size_t i = 2 * n; i < states; i++) {
        next[i] = x[i];
        A[i * states + i] = 1;
    }
    return RW_OK;
}

static rw_status measure(const void *stepper, const rw_real *x, const rw_real *u, rw_real *y, rw_real *C) {
    const rw_implicit *s = stepper;
    return s->model.measure(s->parameters, x, u, y, C);
}

static rw_status output(const void *stepper, const rw_real *x, const rw_real *u, rw_real *z, rw_real *C) {
    const rw_implicit *s = stepper;
    return s->model.output(s->parameters, x, u, z, C);
}

rw_status rw_implicit_size(size_t coordinates, size_t loads, size_t *bytes) {
    if (!bytes || !rw_dimensions_fit(coordinates, loads, 0, 0) || 2 * coordinates + loads > RW_MAX_DIMENSION)
        return RW_BAD_ARGUMENT;
    rw_implicit counted = {.model = {.coordinates = coordinates, .loads = loads}};
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_implicit_init(void *memory, size_t bytes, const rw_implicit_model *model, const void *parameters,
                           const rw_implicit_settings *settings, rw_implicit **stepper) {
    size_t needed;
    if (!model || !settings || !stepper || !model->residual || !model->measure ||
        (model->outputs && !model->output) || !(settings->step_s > 0) || !isfinite(settings->step_s) ||
        !(settings->tolerance >= 0) || !settings->most_iterations ||
        rw_implicit_size(model->coordinates, model->loads, &needed) != RW_OK)
        return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernels = rw_kernels_find(settings->kernels);
    if (!kernels) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;

    rw_implicit *s = *stepper = rw_arena_take(&arena, sizeof *s);
    *s = (rw_implicit){.model = *model, .settings = *settings, .parameters = parameters, .kernels = kernels};
    s->explicit_form = (rw_model){.states = 2 * model->coordinates + model->loads,
                                  .inputs = model->inputs,
                                  .measurements = model->measurements,
                                  .outputs = model->outputs,
                                  .transition = advance,
                                  .measure = measure,
                                  .output = model->outputs ? output : NULL};
    lay_out(s, &arena);
    return RW_OK;
}

const rw_model *rw_implicit_as_model(const rw_implicit *s) { return s ? &s->explicit_form : NULL; }

uint64_t rw_implicit_unconverged(const rw_implicit *s) { return s ? *s->unconverged : 0; }
