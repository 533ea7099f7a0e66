#include "spectral_model.h"

static const double TURN_RAD = 6.283185307179586;

static size_t width(const rw_spectral_design *d) { return d->coordinates + d->inputs; }
static bool is_zero(phasor a) { return a.re == 0 && a.im == 0; }
static phasor delayed(double rad) { return (phasor){cos(rad), -sin(rad)}; }

static double dot(const double *a, const double *b, size_t count) {
    double sum = 0;
    for (size_t i = 0; i < count; i++) sum += a[i] * b[i];
    return sum;
}

static void add_multiple(by_sensor *restrict sum, phasor factor, const by_sensor *restrict values) {
    for (size_t i = 0; i < SENSORS; i++) add(&sum->at[i], times(factor, values->at[i]));
}

static void multiply(by_sensor *values, phasor factor) {
    for (size_t i = 0; i < SENSORS; i++) values->at[i] = times(factor, values->at[i]);
}

static void clear(by_sensor *values, size_t count) {
    for (size_t i = 0; i < count; i++) values[i] = (by_sensor){0};
}

void rw_spectral_model_lay_out(rw_spectral_model *m, rw_arena *arena, const rw_spectral_design *d) {
    const size_t rows = d->coordinates + SENSORS;
    m->design = *d;
    m->gain = rw_arena_take(arena, d->terms * sizeof(double));
    m->Z = rw_arena_take(arena, rows * width(d) * sizeof(phasor));
    m->term_slope = rw_arena_take(arena, d->terms * sizeof(phasor));
    m->input_phase = rw_arena_take(arena, d->inputs * sizeof(phasor));
    m->columns = rw_arena_take(arena, d->coordinates * sizeof(size_t));
    m->row_used = rw_arena_take(arena, rows * sizeof(bool));
    m->by_row = rw_arena_take(arena, rows * sizeof(by_sensor));
    m->by_input = rw_arena_take(arena, d->inputs * sizeof(by_sensor));
    m->by_source = rw_arena_take(arena, d->sources * sizeof(by_sensor));
    m->cross = rw_arena_take(arena, width(d) * sizeof(by_sensor));
    m->change = rw_arena_take(arena, rows * sizeof(by_sensor));
}

void rw_spectral_model_set(rw_spectral_model *m, const double *parameters) {
    const rw_spectral_design *d = &m->design;
    for (size_t t = 0; t < d->terms; t++)
        m->gain[t] = exp(dot(d->term_exponents + t * d->parameters, parameters, d->parameters));
    m->delay_scale = exp(dot(d->delay_exponents, parameters, d->parameters));
}

static void assemble(rw_spectral_model *m, double rad_s) {
    const rw_spectral_design *d = &m->design;
    const phasor powers[] = {{1, 0}, {0, rad_s}, {-rad_s * rad_s, 0}};
    const size_t stride = width(d);
    for (size_t i = 0; i < (d->coordinates + SENSORS) * stride; i++) m->Z[i] = (phasor){0, 0};
    for (size_t t = 0; t < d->terms; t++) {
        const phasor lag = inverse((phasor){1, m->gain[t] * d->term_lag_s[t] * rad_s});
        const phasor factor = times(scaled(powers[d->term_order[t]], m->gain[t]), lag);
        m->term_slope[t] = times(factor, lag);
        for (int32_t e = d->term_start[t]; e < d->term_start[t + 1]; e++)
            add(m->Z + (size_t)d->entry_row[e] * stride + (size_t)d->entry_column[e],
                scaled(factor, d->entry_value[e]));
    }
}

/* The coordinates' block becomes L U in place, with the inverse of each pivot on the diagonal. */
static void factorise(rw_spectral_model *m) {
    const size_t n = m->design.coordinates, stride = width(&m->design);
    for (size_t k = 0; k < n; k++) {
        phasor *pivot_row = m->Z + k * stride;
        size_t count = 0;
        for (size_t j = k + 1; j < n; j++)
            if (!is_zero(pivot_row[j])) m->columns[count++] = j;
        pivot_row[k] = inverse(pivot_row[k]);
        for (size_t i = k + 1; i < n; i++) {
            phasor *row = m->Z + i * stride;
            if (is_zero(row[k])) continue;
            row[k] = times(row[k], pivot_row[k]);
            const phasor factor = scaled(row[k], -1);
            for (size_t c = 0; c < count; c++)
                add(row + m->columns[c], times(factor, pivot_row[m->columns[c]]));
        }
    }
}

/* x[k] -= the sum of factors[j step] x[j], for j from `first` to before `end`. */
static void substitute(by_sensor *x, size_t k, const phasor *factors, size_t step, size_t first, size_t end) {
    by_sensor sum = x[k];
    for (size_t j = first; j < end; j++)
        if (!is_zero(factors[j * step])) add_multiple(&sum, scaled(factors[j * step], -1), x + j);
    x[k] = sum;
}

/* G = [-C Z^-1, I], where C is the sensors' rows. Then H = G times the inputs' columns. */
static void respond(rw_spectral_model *m, double rad_s) {
    const rw_spectral_design *d = &m->design;
    const size_t n = d->coordinates, stride = width(d);
    by_sensor *G = m->by_row;
    clear(G + n, SENSORS);
    for (size_t i = 0; i < SENSORS; i++) {
        G[n + i].at[i].re = 1;
        for (size_t k = 0; k < n; k++) G[k].at[i] = scaled(m->Z[(n + i) * stride + k], -1);
    }
    for (size_t k = 0; k < n; k++) {
        substitute(G, k, m->Z + k, stride, 0, k);
        multiply(G + k, m->Z[k * stride + k]);
    }
    for (size_t k = n; k-- > 0;) substitute(G, k, m->Z + k, stride, k + 1, n);
    clear(m->by_input, d->inputs);
    clear(m->by_source, d->sources);
    for (size_t j = 0; j < d->inputs; j++) {
        const double delay_s = d->input_delay_s[j] * m->delay_scale;
        m->input_phase[j] = delay_s == 0 ? (phasor){1, 0} : delayed(rad_s * delay_s);
        for (size_t k = 0; k < n + SENSORS; k++)
            if (!is_zero(m->Z[k * stride + n + j]))
                add_multiple(m->by_input + j, m->Z[k * stride + n + j], G + k);
        add_multiple(m->by_source + d->input_source[j], m->input_phase[j], m->by_input + j);
    }
}

/* Adds each source's power to S and to the slopes, and leaves power H* in place of H. */
static void add_sources(rw_spectral_model *m, const double *parameters, size_t node,
                        spectral_matrix *matrices) {
    const rw_spectral_design *d = &m->design;
    for (size_t k = 0; k < d->sources; k++) {
        const double *exponents = d->log_power + (node * d->sources + k) * d->parameters;
        const double power = exp(dot(exponents, parameters, d->parameters));
        const by_sensor H = m->by_source[k];
        spectral_matrix own;
        for (size_t i = 0; i < SENSORS; i++) {
            m->by_source[k].at[i] = scaled(conjugate(H.at[i]), power);
            for (size_t j = 0; j <= i; j++) own.at[i][j] = times(H.at[i], m->by_source[k].at[j]);
        }
        for (size_t p = 0; p <= d->fitted; p++) {
            const double share = p ? exponents[p - 1] : 1;
            if (share == 0) continue;
            for (size_t i = 0; i < SENSORS; i++)
                for (size_t j = 0; j <= i; j++) add(&matrices[p].at[i][j], scaled(own.at[i][j], share));
        }
    }
}

static void cross_with_sensors(rw_spectral_model *m) {
    const rw_spectral_design *d = &m->design;
    const size_t n = d->coordinates, stride = width(d);
    by_sensor *X = m->cross;
    clear(X, stride);
    for (size_t j = 0; j < d->inputs; j++)
        add_multiple(X + n + j, m->input_phase[j], m->by_source + d->input_source[j]);
    for (size_t k = 0; k < n; k++) {
        substitute(X, k, m->Z + k * stride, 1, n, stride);
        substitute(X, k, m->Z + k * stride, 1, 0, k);
    }
    for (size_t k = n; k-- > 0;) {
        substitute(X, k, m->Z + k * stride, 1, k + 1, n);
        multiply(X + k, m->Z[k * stride + k]);
    }
}

static void add_outer(by_sensor *half, const by_sensor *column, const by_sensor *row) {
    for (size_t i = 0; i < SENSORS; i++) add_multiple(half + i, column->at[i], row);
}

/* half += G (dZ / d parameter) X */
static void add_terms_change(rw_spectral_model *m, size_t p, by_sensor *half) {
    const rw_spectral_design *d = &m->design;
    for (size_t t = 0; t < d->terms; t++) {
        const double exponent = d->term_exponents[t * d->parameters + p];
        if (exponent == 0) continue;
        for (int32_t e = d->term_start[t]; e < d->term_start[t + 1]; e++) {
            const phasor factor = scaled(m->term_slope[t], exponent * d->entry_value[e]);
            add_multiple(m->change + d->entry_row[e], factor, m->cross + d->entry_column[e]);
            m->row_used[d->entry_row[e]] = true;
        }
    }
    for (size_t k = 0; k < d->coordinates + SENSORS; k++) {
        if (!m->row_used[k]) continue;
        add_outer(half, m->by_row + k, m->change + k);
        clear(m->change + k, 1);
        m->row_used[k] = false;
    }
}

static void add_delays_change(const rw_spectral_model *m, size_t p, double rad_s, by_sensor *half) {
    const rw_spectral_design *d = &m->design;
    for (size_t j = 0; d->delay_exponents[p] != 0 && j < d->inputs; j++) {
        if (d->input_delay_s[j] == 0) continue;
        by_sensor turned = m->cross[d->coordinates + j];
        multiply(&turned, (phasor){0, -rad_s * d->input_delay_s[j] * m->delay_scale * d->delay_exponents[p]});
        add_outer(half, m->by_input + j, &turned);
    }
}

void rw_spectral_model_at(rw_spectral_model *m, const double *parameters, size_t node,
                          spectral_matrix *matrices, by_sensor *first_source) {
    const rw_spectral_design *d = &m->design;
    const double rad_s = TURN_RAD * (d->first_hz + ((double)node - 1) * d->step_hz);
    for (size_t p = 0; p <= d->fitted; p++) matrices[p] = (spectral_matrix){0};
    assemble(m, rad_s);
    factorise(m);
    respond(m, rad_s);
    *first_source = m->by_source[0];
    add_sources(m, parameters, node, matrices);
    cross_with_sensors(m);
    for (size_t p = 0; p < d->fitted; p++) {
        by_sensor half[SENSORS] = {0};
        add_terms_change(m, p, half);
        add_delays_change(m, p, rad_s, half);
        for (size_t i = 0; i < SENSORS; i++)
            for (size_t j = 0; j <= i; j++) {
                add(&matrices[1 + p].at[i][j], half[i].at[j]);
                add(&matrices[1 + p].at[i][j], conjugate(half[j].at[i]));
            }
    }
}
