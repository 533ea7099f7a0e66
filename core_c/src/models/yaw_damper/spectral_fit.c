#include "spectral_model.h"

/* A Hann window mixes each bin with its two neighbours. */
enum { MIXED = 3, PACKED = SENSORS * SENSORS };
static const double NEIGHBOUR_SHARE = 1.0 / 6;
static const double ROOT_TWO = 1.4142135623730951;

/* A Hermitian matrix as real numbers, the diagonal first, so that the trace of a product is a dot product. */
typedef struct packed {
    double at[PACKED];
} packed;

struct rw_spectral_fit {
    rw_spectral_model model;
    spectral_matrix *nodes; /* MIXED x (1 + fitted), as a ring */
    by_sensor first_source[MIXED];
    packed *slopes; /* fitted, whitened */
};

static rw_spectral_fit *lay_out(rw_spectral_fit *counted, rw_arena *arena, const rw_spectral_design *d) {
    rw_spectral_fit *fit = rw_arena_take(arena, sizeof *fit);
    if (!fit) fit = counted;
    rw_spectral_model_lay_out(&fit->model, arena, d);
    fit->nodes = rw_arena_take(arena, MIXED * (1 + d->fitted) * sizeof(spectral_matrix));
    fit->slopes = rw_arena_take(arena, d->fitted * sizeof(packed));
    return fit;
}

static spectral_matrix *node_at(const rw_spectral_fit *fit, size_t node) {
    return fit->nodes + node % MIXED * (1 + fit->model.design.fitted);
}

static spectral_matrix windowed(const rw_spectral_fit *fit, size_t bin, size_t which) {
    const spectral_matrix *below = node_at(fit, bin) + which, *own = node_at(fit, bin + 1) + which,
                          *above = node_at(fit, bin + 2) + which;
    spectral_matrix mixed;
    for (size_t i = 0; i < SENSORS; i++) {
        for (size_t j = 0; j <= i; j++) {
            phasor sides = below->at[i][j];
            add(&sides, above->at[i][j]);
            mixed.at[i][j] = scaled(own->at[i][j], 1 - 2 * NEIGHBOUR_SHARE);
            add(&mixed.at[i][j], scaled(sides, NEIGHBOUR_SHARE));
        }
        mixed.at[i][i].re *= 1 + fit->model.design.incoherent_share;
    }
    return mixed;
}

/* The lower triangular W for which W S W* = I, with zeros for absent sensors. False if S is not positive. */
static bool find_whitener(const spectral_matrix *S, const bool *present, spectral_matrix *W) {
    spectral_matrix root = {0};
    *W = root;
    for (size_t i = 0; i < SENSORS; i++) {
        if (!present[i]) continue;
        double left = S->at[i][i].re;
        for (size_t j = 0; j < i; j++) {
            phasor sum = S->at[i][j];
            for (size_t k = 0; k < j; k++)
                add(&sum, scaled(times(root.at[i][k], conjugate(root.at[j][k])), -1));
            root.at[i][j] = scaled(sum, W->at[j][j].re);
            left -= squared(root.at[i][j]);
        }
        if (!(left > 0 && isfinite(left))) return false;
        W->at[i][i].re = 1 / sqrt(left);
        for (size_t j = 0; j < i; j++)
            for (size_t k = j; k < i; k++)
                add(&W->at[i][j], scaled(times(root.at[i][k], W->at[k][j]), -W->at[i][i].re));
    }
    return true;
}

static packed pack(const spectral_matrix *matrix) {
    packed numbers;
    size_t next = SENSORS;
    for (size_t i = 0; i < SENSORS; i++) {
        numbers.at[i] = matrix->at[i][i].re;
        for (size_t j = 0; j < i; j++) {
            numbers.at[next++] = ROOT_TWO * matrix->at[i][j].re;
            numbers.at[next++] = ROOT_TWO * matrix->at[i][j].im;
        }
    }
    return numbers;
}

static packed whitened(const spectral_matrix *W, spectral_matrix matrix) {
    spectral_matrix product = {0};
    for (size_t i = 0; i < SENSORS; i++)
        for (size_t j = 0; j < i; j++) matrix.at[j][i] = conjugate(matrix.at[i][j]);
    for (size_t i = 0; i < SENSORS; i++) {
        by_sensor row = {0};
        for (size_t k = 0; k <= i; k++)
            for (size_t j = 0; j <= i; j++) add(&row.at[j], times(W->at[i][k], matrix.at[k][j]));
        for (size_t j = 0; j <= i; j++)
            for (size_t k = 0; k <= j; k++) add(&product.at[i][j], times(row.at[k], conjugate(W->at[j][k])));
    }
    return pack(&product);
}

static double trace(const packed *a) {
    double sum = 0;
    for (size_t i = 0; i < SENSORS; i++) sum += a->at[i];
    return sum;
}

/* In separate sums, which the processor can work on side by side. */
static double trace_of_product(const packed *a, const packed *b) {
    packed sums = {0};
    for (size_t i = 0; i < PACKED; i += SENSORS)
        for (size_t j = 0; j < SENSORS; j++) sums.at[j] += a->at[i + j] * b->at[i + j];
    return trace(&sums);
}

/* z z* for one window's whitened readings z, less the effect of the known source. */
static packed whitened_readings(const rw_spectral_data *data, size_t place, const spectral_matrix *W,
                                const by_sensor *first_source) {
    const phasor known = {-data->known[2 * place], -data->known[2 * place + 1]};
    by_sensor z = {0};
    spectral_matrix outer;
    for (size_t j = 0; j < SENSORS; j++) {
        if (!data->present[j]) continue;
        const double *reading = data->readings + 2 * (place * SENSORS + j);
        phasor y = {reading[0], reading[1]};
        add(&y, times(first_source->at[j], known));
        for (size_t i = j; i < SENSORS; i++) add(&z.at[i], times(W->at[i][j], y));
    }
    for (size_t i = 0; i < SENSORS; i++)
        for (size_t j = 0; j <= i; j++) outer.at[i][j] = times(z.at[i], conjugate(z.at[j]));
    return pack(&outer);
}

/* With d = z* z, m sensors and v degrees of freedom, the gradient is tr(slope ((v + m) / (v + d) z z* - I)).
 * The information is ((v + m) tr(slope slope) - tr(slope) tr(slope)) / (v + m + 1). */
static bool add_bin(rw_spectral_fit *fit, size_t bin, const rw_spectral_data *data, double *gradient,
                    double *information) {
    const rw_spectral_design *d = &fit->model.design;
    const spectral_matrix S = windowed(fit, bin, 0);
    spectral_matrix W;
    if (!find_whitener(&S, data->present, &W)) return false;
    const double windows = (double)data->windows, freedom = d->degrees_of_freedom;
    double sensors = 0;
    packed misfit = {0};
    for (size_t i = 0; i < SENSORS; i++) {
        sensors += data->present[i];
        misfit.at[i] = -windows * data->present[i];
    }
    for (size_t w = 0; w < data->windows; w++) {
        const packed outer =
            whitened_readings(data, bin * data->windows + w, &W, &fit->first_source[(bin + 1) % MIXED]);
        const double power = trace(&outer), weight = (freedom + sensors) / (freedom + power);
        for (size_t i = 0; i < PACKED; i++) misfit.at[i] += weight * outer.at[i];
    }
    if (!isfinite(trace(&misfit))) return true;
    const double share = windows / (freedom + sensors + 1);
    for (size_t p = 0; p < d->fitted; p++) {
        const packed *slope = fit->slopes + p;
        fit->slopes[p] = whitened(&W, windowed(fit, bin, 1 + p));
        gradient[p] += trace_of_product(slope, &misfit);
        packed weighted;
        for (size_t i = 0; i < PACKED; i++) weighted.at[i] = share * (freedom + sensors) * slope->at[i];
        for (size_t i = 0; i < SENSORS; i++) weighted.at[i] -= share * trace(slope);
        for (size_t q = 0; q <= p; q++)
            information[p * d->fitted + q] += trace_of_product(&weighted, fit->slopes + q);
    }
    return true;
}

static bool all_below(const int32_t *indices, size_t count, size_t limit) {
    for (size_t i = 0; i < count; i++)
        if (indices[i] < 0 || (size_t)indices[i] >= limit) return false;
    return true;
}

static bool is_valid(const rw_spectral_design *d) {
    if (!(d->term_order && d->term_lag_s && d->term_exponents && d->term_start && d->entry_row &&
          d->entry_column && d->entry_value && d->input_source && d->input_delay_s && d->delay_exponents &&
          d->log_power))
        return false;
    if (!(rw_dimensions_fit(d->coordinates, d->inputs, d->sources, d->parameters) && d->sources && d->bins &&
          d->terms <= RW_MAX_DIMENSION && d->fitted <= d->parameters && d->step_hz > 0 &&
          d->first_hz > d->step_hz && d->degrees_of_freedom > 0 && d->incoherent_share >= 0))
        return false;
    if (d->term_start[d->terms] < 0) return false;
    const size_t entries = (size_t)d->term_start[d->terms];
    return all_below(d->term_start, d->terms, entries + 1) && all_below(d->term_order, d->terms, 3) &&
           all_below(d->entry_row, entries, d->coordinates + SENSORS) &&
           all_below(d->entry_column, entries, d->coordinates + d->inputs) &&
           all_below(d->input_source, d->inputs, d->sources);
}

rw_status rw_spectral_fit_size(const rw_spectral_design *design, size_t *bytes) {
    if (!design || !bytes || !is_valid(design)) return RW_BAD_ARGUMENT;
    rw_arena arena = {0};
    lay_out(&(rw_spectral_fit){0}, &arena, design);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_spectral_fit_init(void *memory, size_t bytes, const rw_spectral_design *design,
                               rw_spectral_fit **fit) {
    size_t needed;
    if (!fit || rw_spectral_fit_size(design, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status == RW_OK) *fit = lay_out(NULL, &arena, design);
    return status;
}

rw_status rw_spectral_fit_score(rw_spectral_fit *fit, const double *parameters, const rw_spectral_data *data,
                                double *gradient, double *information) {
    if (!fit || !parameters || !data || !data->windows || !data->readings || !data->known || !gradient ||
        !information)
        return RW_BAD_ARGUMENT;
    const size_t fitted = fit->model.design.fitted;
    for (size_t p = 0; p < fitted; p++) gradient[p] = 0;
    for (size_t i = 0; i < fitted * fitted; i++) information[i] = 0;
    rw_spectral_model_set(&fit->model, parameters);
    bool whole = true;
    for (size_t node = 0; node < fit->model.design.bins + 2; node++) {
        by_sensor *first_source = &fit->first_source[node % MIXED];
        rw_spectral_model_at(&fit->model, parameters, node, node_at(fit, node), first_source);
        if (node >= 2) whole &= add_bin(fit, node - 2, data, gradient, information);
    }
    for (size_t p = 0; p < fitted; p++)
        for (size_t q = 0; q < p; q++) information[q * fitted + p] = information[p * fitted + q];
    return whole ? RW_OK : RW_RECOVERED;
}
