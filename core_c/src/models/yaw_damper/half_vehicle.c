#include "ridewatch/half_vehicle.h"

#include "kernels/kernels.h"
#include "models/real_math.h"

enum { GATHERED = 8 };

struct rw_half_vehicle {
    rw_half_vehicle_design design;
    const rw_kernel_set *kernels;
    rw_real *At, *Ct, *piston, *Q, *R;
    rw_real *blend, *departures; /* room to work */
};

static rw_half_vehicle *lay_out(rw_half_vehicle *counted, rw_arena *arena, const rw_half_vehicle_design *d) {
    rw_half_vehicle *v = rw_arena_take(arena, sizeof *v);
    if (!v) v = counted;
    const size_t n = d->states, m = d->measurements;
    v->design = *d;
    v->At = rw_arena_matrix(arena, d->factors * n, n);
    v->Ct = rw_arena_matrix(arena, d->factors * n, m);
    v->piston = rw_arena_matrix(arena, 1, n);
    v->Q = rw_arena_matrix(arena, n, n);
    v->R = rw_arena_matrix(arena, m, m);
    v->blend = rw_arena_matrix(arena, n, n > m ? n : m);
    v->departures = rw_arena_matrix(arena, GATHERED, (d->factors - 1) * n);
    return v;
}

/* How many points there are up to the last whose factors differ from the first point's. */
static size_t count_moved(const rw_half_vehicle_design *d, size_t count, const rw_real *points) {
    for (; count > 1; count--)
        for (size_t j = 1; j < d->factors; j++)
            if (points[(count - 1) * RW_PADDED(d->states) + j] != points[j]) return count;
    return count;
}

/* Multiplies each point by its own blend of the tables. Only the first few sigma points move the factors,
 * so all take the first point's blend, and those few add what their factors change. */
static void multiply_blended(const rw_half_vehicle *v, const rw_real *tables, size_t rows, size_t count,
                             const rw_real *points, rw_real *values) {
    const size_t n = v->design.states, slopes = v->design.factors - 1, length = n * RW_PADDED(rows);
    if (!count) return;
    rw_copy(v->blend, tables, length);
    v->kernels->add_product(v->blend, tables + length, points + 1, length, slopes);
    rw_fill(values, 0, count * RW_PADDED(rows));
    v->kernels->add_products(values, v->blend, points, count, rows, n);
    const size_t moved = count_moved(&v->design, count, points);
    for (size_t first = 1; first < moved; first += GATHERED) {
        const size_t gathered = moved - first < GATHERED ? moved - first : GATHERED;
        for (size_t i = 0; i < gathered; i++) {
            const rw_real *x = points + (first + i) * RW_PADDED(n);
            for (size_t j = 1; j <= slopes; j++) {
                rw_real *part = v->departures + i * RW_PADDED(slopes * n) + (j - 1) * n;
                const rw_real change = x[j] - points[j];
                for (size_t k = 0; k < n; k++) part[k] = change * x[k];
            }
        }
        v->kernels->add_products(values + first * RW_PADDED(rows), tables + length, v->departures, gathered,
                                 rows, slopes * n);
    }
}

/* Solves  health curve(v) = locked_N - yielding v. */
static rw_real piston_speed(const rw_half_vehicle_design *d, rw_real health, rw_real locked_N,
                            rw_real yielding_Ns_per_m) {
    const rw_real steep = health * d->damping_Ns_per_m;
    const rw_real below = rw_clamp(locked_N / (steep + yielding_Ns_per_m), -d->knee_m_per_s, d->knee_m_per_s);
    const rw_real left_N = locked_N - (steep + yielding_Ns_per_m) * below;
    return below + left_N / (steep * d->slope_above_knee + yielding_Ns_per_m);
}

static rw_status advance(const void *parameters, size_t count, const rw_real *points, const rw_real *u,
                         rw_real *values) {
    (void)u;
    const rw_half_vehicle *v = parameters;
    const size_t n = v->design.states, stride = RW_PADDED(n), force = v->design.factors;
    if (!(v->piston[force] < 0)) return RW_BAD_ARGUMENT; /* not yet tuned */
    multiply_blended(v, v->At, n, count, points, values);
    for (size_t first = 0; first < count; first += n) {
        const size_t gathered = count - first < n ? count - first : n;
        rw_real *const speeds = v->blend; /* a column, so each has a padded row */
        for (size_t i = 0; i < gathered; i++) {
            const rw_real *x = points + (first + i) * stride, *next = values + (first + i) * stride;
            speeds[i * RW_PADDED(1)] =
                piston_speed(&v->design, x[0], (x[force] + next[force]) / 2, -v->piston[force] / 2);
        }
        v->kernels->add_products(values + first * stride, v->piston, speeds, gathered, n, 1);
    }
    return RW_OK;
}

static rw_status measure(const void *parameters, size_t count, const rw_real *points, const rw_real *u,
                         rw_real *values) {
    (void)u;
    const rw_half_vehicle *v = parameters;
    multiply_blended(v, v->Ct, v->design.measurements, count, points, values);
    return RW_OK;
}

static void set_noise(const void *parameters, const rw_real *x, const rw_real *u, rw_real *Q, rw_real *R) {
    (void)x, (void)u;
    const rw_half_vehicle *v = parameters;
    rw_copy(Q, v->Q, v->design.states * v->design.states);
    rw_copy(R, v->R, v->design.measurements * v->design.measurements);
}

rw_status rw_half_vehicle_size(const rw_half_vehicle_design *d, size_t *bytes) {
    if (!d || !bytes || !rw_dimensions_fit(d->states, 0, d->measurements, 0) || !d->factors ||
        d->factors >= d->states ||
        !(d->damping_Ns_per_m > 0 && d->knee_m_per_s > 0 && d->slope_above_knee > 0))
        return RW_BAD_ARGUMENT;
    rw_arena arena = {0};
    lay_out(&(rw_half_vehicle){0}, &arena, d);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_half_vehicle_init(void *memory, size_t bytes, const rw_half_vehicle_design *design,
                               rw_half_vehicle **vehicle, rw_model *model) {
    size_t needed;
    if (!vehicle || !model || rw_half_vehicle_size(design, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    *vehicle = lay_out(NULL, &arena, design);
    (*vehicle)->kernels = rw_kernels_find(RW_KERNELS_BEST);
    *model = (rw_model){.states = design->states,
                        .measurements = design->measurements,
                        .noise = set_noise,
                        .transition_points = advance,
                        .measure_points = measure};
    return RW_OK;
}

rw_status rw_half_vehicle_tune(rw_half_vehicle *v, const rw_half_vehicle_tables *t) {
    if (!v || !t || !t->A || !t->C || !t->piston || !t->Q || !t->R) return RW_BAD_ARGUMENT;
    const size_t n = v->design.states, m = v->design.measurements;
    for (size_t j = 0; j < v->design.factors; j++) {
        rw_pad_transposed(v->At + j * n * RW_PADDED(n), t->A + j * n * n, n, n);
        rw_pad_transposed(v->Ct + j * n * RW_PADDED(m), t->C + j * m * n, m, n);
    }
    rw_copy(v->piston, t->piston, n);
    rw_copy(v->Q, t->Q, n * n);
    rw_copy(v->R, t->R, m * m);
    return RW_OK;
}
