#include "bank_inputs.h"

struct rw_damper_bank {
    rw_bank_inputs inputs;
    const rw_kernel_set *kernels;
    size_t hypotheses, unknowns, steps, rows; /* `rows` of innovations come of a block's `steps`. */
    size_t kept_blocks, next_block;
    size_t *gain_sensors;
    rw_modal_system *systems;
    rw_real load_factor;
    rw_real *changes, *Ft, *Gt, *Ct, *Mt, *Wt, *z, *blocks;
    rw_real *readings, *slopes, *slopes_t, *innovation, *whitened, *products, *scratch;
};

static void lay_out(rw_damper_bank *b, rw_arena *arena) {
    const rw_damper_bank_design *d = &b->inputs.design;
    const size_t n = d->states, m = d->sensors, width = m + d->dampers;
    b->hypotheses = d->dampers + 2;
    b->unknowns = d->dampers + 1 + d->gains;
    b->steps = d->samples / d->decimation;
    b->rows = (b->steps + d->every - 1) / d->every;
    const size_t systems = 1 + b->unknowns;
    rw_bank_inputs_lay_out(&b->inputs, arena);
    b->gain_sensors = rw_arena_take(arena, d->gains * sizeof *b->gain_sensors);
    b->systems = rw_arena_take(arena, systems * sizeof *b->systems);
    b->changes = rw_arena_matrix(arena, 1, b->unknowns);
    b->Ft = rw_arena_matrix(arena, b->hypotheses * 2, n);
    b->Gt = rw_arena_matrix(arena, b->hypotheses * width, n);
    b->Ct = rw_arena_matrix(arena, b->hypotheses * RW_PADDED(n), m);
    b->Mt = rw_arena_matrix(arena, b->hypotheses * m, m);
    b->Wt = rw_arena_matrix(arena, m, m);
    b->z = rw_arena_matrix(arena, systems, n);
    b->blocks = rw_arena_matrix(arena, d->settling_blocks, b->steps * width);
    b->readings = rw_arena_matrix(arena, b->rows, m);
    b->slopes = rw_arena_matrix(arena, systems * b->rows, m);
    b->slopes_t = rw_arena_matrix(arena, b->rows * RW_PADDED(m), systems);
    b->innovation = rw_arena_matrix(arena, b->rows, m);
    b->whitened = rw_arena_matrix(arena, b->rows, m);
    b->products = rw_arena_matrix(arena, systems, systems);
    b->scratch = rw_arena_matrix(arena, b->unknowns + 2, b->unknowns);
}

static bool design_is_valid(const rw_damper_bank_design *d) {
    bool valid = d && d->states && d->sensors && d->dampers && d->samples && d->decimation && d->every &&
                 d->settling_blocks && d->samples % d->decimation == 0 && d->step_s > 0 &&
                 d->least_misfit > 0 && d->damper_curves && d->changes && d->gains <= d->sensors &&
                 (d->gain_sensors || !d->gains) && (d->band_pass || !d->biquads) &&
                 rw_dimensions_fit(d->states, d->dampers, d->sensors, d->biquads);
    for (size_t i = 0; valid && i < d->gains; i++) valid = d->gain_sensors[i] < d->sensors;
    for (size_t i = 0; valid && i <= d->dampers + d->gains; i++) valid = rw_abs(d->changes[i]) > 0;
    return valid;
}

rw_status rw_damper_bank_size(const rw_damper_bank_design *design, size_t *bytes) {
    if (!bytes || !design_is_valid(design)) return RW_BAD_ARGUMENT;
    rw_damper_bank counted = {.inputs.design = *design};
    rw_arena arena = {0};
    rw_arena_take(&arena, sizeof counted);
    lay_out(&counted, &arena);
    *bytes = rw_arena_size(&arena);
    return RW_OK;
}

rw_status rw_damper_bank_init(void *memory, size_t bytes, const rw_damper_bank_design *d, rw_kernels kernels,
                              rw_damper_bank **bank) {
    size_t needed;
    if (!bank || rw_damper_bank_size(d, &needed) != RW_OK) return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernel_set = rw_kernels_find(kernels);
    if (!kernel_set) return RW_UNSUPPORTED;
    rw_arena arena;
    const rw_status status = rw_arena_open(&arena, memory, bytes, needed);
    if (status != RW_OK) return status;
    rw_damper_bank *b = *bank = rw_arena_take(&arena, sizeof *b);
    b->inputs.design = *d;
    b->kernels = kernel_set;
    lay_out(b, &arena);
    rw_bank_inputs_init(&b->inputs);
    rw_copy(b->changes, d->changes, b->unknowns);
    const size_t ns = RW_PADDED(d->states), ms = RW_PADDED(d->sensors), width = d->sensors + d->dampers;
    for (size_t i = 0; i < b->hypotheses; i++)
        b->systems[i] = (rw_modal_system){
            b->Ft + i * 2 * ns, b->Gt + i * width * ns, b->Ct + i * ns * ms, 0, width, b->z + i * ns};
    /* A sensor's part in the innovations is the sound vehicle's predictor with that input alone. */
    for (size_t i = 0, system = b->hypotheses; i < d->gains; i++, system++) {
        b->gain_sensors[i] = d->gain_sensors[i];
        b->systems[system] =
            (rw_modal_system){b->Ft, b->Gt, b->Ct, d->gain_sensors[i], 1, b->z + system * ns};
    }
    return RW_OK;
}

static void clear_states(rw_damper_bank *b) {
    rw_fill(b->z, 0, (1 + b->unknowns) * RW_PADDED(b->inputs.design.states));
}

rw_status rw_damper_bank_reset(rw_damper_bank *b) {
    if (!b) return RW_BAD_ARGUMENT;
    rw_bank_inputs_reset(&b->inputs);
    clear_states(b);
    b->kept_blocks = b->next_block = 0;
    return RW_OK;
}

rw_status rw_damper_bank_set_strokes(rw_damper_bank *b, const rw_damper_bank_strokes *s) {
    if (!b || !s || !s->Ft || !s->Gt || !s->Ct || !s->Dt) return RW_BAD_ARGUMENT;
    const rw_damper_bank_design *d = &b->inputs.design;
    rw_pad(b->inputs.Ft, s->Ft, 2, d->states);
    rw_pad(b->inputs.Gt, s->Gt, d->sensors, d->states);
    rw_pad(b->inputs.Ct, s->Ct, d->states, d->dampers);
    rw_pad(b->inputs.Dt, s->Dt, d->sensors, d->dampers);
    return rw_damper_bank_reset(b);
}

static rw_real *block_at(const rw_damper_bank *b, size_t index) {
    const rw_damper_bank_design *d = &b->inputs.design;
    return b->blocks + index % d->settling_blocks * b->steps * (d->sensors + d->dampers);
}

/* Leaves each system's predictions in `slopes`. */
static rw_status predict(const rw_damper_bank *b, const rw_real *block, size_t every) {
    const rw_damper_bank_design *d = &b->inputs.design;
    const rw_responses responses = {.count = 1 + b->unknowns,
                                    .states = RW_PADDED(d->states),
                                    .inputs = d->sensors + d->dampers,
                                    .outputs = RW_PADDED(d->sensors),
                                    .systems = b->systems,
                                    .samples = b->steps,
                                    .every = every,
                                    .work = b->inputs.work,
                                    .kernels = b->kernels->name};
    return rw_responses_run(&responses, block, b->slopes);
}

rw_status rw_damper_bank_set_predictors(rw_damper_bank *b, const rw_damper_bank_predictors *p) {
    if (!b || !p || !p->Ft || !p->Gt || !p->Ct || !p->Mt || !p->Wt) return RW_BAD_ARGUMENT;
    const rw_damper_bank_design *d = &b->inputs.design;
    const size_t n = d->states, m = d->sensors;
    rw_pad(b->Ft, p->Ft, b->hypotheses * 2, n);
    rw_pad(b->Gt, p->Gt, b->hypotheses * (m + d->dampers), n);
    for (size_t i = 0; i < b->hypotheses; i++)
        rw_pad(b->Ct + i * RW_PADDED(n) * RW_PADDED(m), p->Ct + i * n * m, n, m);
    rw_pad(b->Mt, p->Mt, b->hypotheses * m, m);
    rw_pad(b->Wt, p->Wt, m, m);
    b->load_factor = p->load_factor;
    clear_states(b);
    rw_status status = RW_OK;
    for (size_t age = b->kept_blocks; age && status == RW_OK; age--)
        status = predict(b, block_at(b, b->next_block + d->settling_blocks - age), b->steps);
    return status;
}

/* Four sums, since the compiler may not reorder one. */
static rw_real sum_of_squares(const rw_real *values, size_t count) {
    rw_real sums[4] = {0};
    size_t i = 0;
    for (; i + 4 <= count; i += 4)
        for (size_t j = 0; j < 4; j++) sums[j] += values[i + j] * values[i + j];
    return sums[0] + sums[1] + sums[2] + sums[3] + rw_dot(values + i, values + i, count - i);
}

/* Turns the predictions into the sound vehicle's innovations and their slopes by each unknown. */
static void find_slopes(const rw_damper_bank *b, const rw_real *block) {
    const rw_damper_bank_design *d = &b->inputs.design;
    const size_t m = d->sensors, ms = RW_PADDED(m), length = b->rows * ms;
    rw_real *const sound = b->slopes;
    for (size_t k = 0; k < b->rows; k++)
        rw_copy(b->readings + k * ms, block + k * d->every * (m + d->dampers), m);
    for (size_t system = 1; system <= b->unknowns; system++) {
        rw_real *const slope = sound + system * length;
        const rw_real scale = 1 / b->changes[system - 1];
        if (system < b->hypotheses) {
            for (size_t i = 0; i < length; i++) slope[i] = scale * (sound[i] - slope[i]);
            continue;
        }
        const size_t sensor = b->gain_sensors[system - b->hypotheses];
        for (size_t k = 0; k < length; k += ms) {
            const rw_real reading = b->readings[k + sensor], *const weights = b->Wt + sensor * ms;
            for (size_t i = 0; i < m; i++) slope[k + i] = scale * (reading * weights[i] - slope[k + i]);
        }
    }
    for (size_t i = 0; i < length; i++) sound[i] = -sound[i];
    b->kernels->add_products(sound, b->Wt, b->readings, b->rows, m, m);
}

static void shift_load(const rw_damper_bank *b, rw_real change) {
    const size_t length = b->rows * RW_PADDED(b->inputs.design.sensors);
    const rw_real *const by_load = b->slopes + (b->hypotheses - 1) * length;
    for (size_t i = 0; i < length; i++) b->slopes[i] += change * by_load[i];
}

/* The means of (4.42) for each weak damper, less that for the sound vehicle. */
static void find_indicators(const rw_damper_bank *b, rw_real *indicators) {
    const size_t m = b->inputs.design.sensors, ms = RW_PADDED(m), length = b->rows * ms;
    const rw_real sound = sum_of_squares(b->slopes, length);
    for (size_t damper = 0; damper < b->inputs.design.dampers; damper++) {
        const rw_real *const slope = b->slopes + (1 + damper) * length, change = b->changes[damper];
        for (size_t i = 0; i < length; i++) b->innovation[i] = b->slopes[i] + change * slope[i];
        rw_fill(b->whitened, 0, length);
        b->kernels->add_products(b->whitened, b->Mt + (1 + damper) * m * ms, b->innovation, b->rows, m, m);
        indicators[damper] = (sum_of_squares(b->whitened, length) - sound) / (rw_real)b->rows;
    }
}

static void find_products(const rw_damper_bank *b, rw_real *products) {
    const size_t length = b->rows * RW_PADDED(b->inputs.design.sensors);
    const size_t unknowns = b->unknowns, side = 1 + unknowns;
    rw_pad_transposed(b->slopes_t, b->slopes, side, length);
    rw_fill(b->products, 0, side * RW_PADDED(side));
    b->kernels->add_products(b->products, b->slopes_t, b->slopes, side, side, length);
    for (size_t i = 0; i < side; i++) rw_copy(products + i * side, b->products + i * RW_PADDED(side), side);

    const rw_real least = b->inputs.design.least_misfit * products[0];
    rw_real *const prior = b->scratch, *const changes = prior + unknowns, misfit = 0;
    rw_fill(prior, least, unknowns);
    const bool solved =
        rw_damper_bank_solve(unknowns, products, prior, changes, changes + unknowns, &misfit) == RW_OK;
    const rw_real weight = solved && least > 0 ? 1 / (misfit + least) : 0;
    for (size_t i = 0; i < side * side; i++) products[i] *= weight;
}

rw_status rw_damper_bank_run(rw_damper_bank *b, const rw_real *readings, rw_real load_factor,
                             rw_real *mean_square, rw_real *products, rw_real *indicators) {
    if (!b || !readings || !mean_square || !products || !indicators) return RW_BAD_ARGUMENT;
    const rw_damper_bank_design *d = &b->inputs.design;
    rw_real *const block = block_at(b, b->next_block);
    rw_status status = rw_bank_inputs_run(&b->inputs, b->kernels, readings, block);
    if (status == RW_OK) status = predict(b, block, d->every);
    if (status != RW_OK) return status;
    b->next_block = (b->next_block + 1) % d->settling_blocks;
    b->kept_blocks += b->kept_blocks < d->settling_blocks;
    find_slopes(b, block);
    *mean_square =
        sum_of_squares(b->slopes, b->rows * RW_PADDED(d->sensors)) / (rw_real)(b->rows * d->sensors);
    shift_load(b, load_factor - b->load_factor);
    find_indicators(b, indicators);
    shift_load(b, 1 - load_factor);
    find_products(b, products);
    return RW_OK;
}

rw_status rw_damper_bank_solve(size_t n, const rw_real *products, const rw_real *prior_information,
                               rw_real *changes, rw_real *spread, rw_real *misfit) {
    if (!products || !prior_information || !changes || !spread || !misfit) return RW_BAD_ARGUMENT;
    for (size_t i = 0; i < n; i++) {
        rw_copy(spread + i * n, products + (i + 1) * (n + 1) + 1, n);
        spread[i * n + i] += prior_information[i];
    }
    /* Gauss and Jordan's inverse in place. A positive definite matrix needs no exchange of rows. */
    for (size_t j = 0; j < n; j++) {
        rw_real *const row = spread + j * n;
        if (!(row[j] > 0)) return RW_BAD_ARGUMENT;
        const rw_real inverse = 1 / row[j];
        row[j] = 1;
        for (size_t k = 0; k < n; k++) row[k] *= inverse;
        for (rw_real *other = spread; other < spread + n * n; other += n) {
            if (other == row) continue;
            const rw_real share = other[j];
            other[j] = 0;
            for (size_t k = 0; k < n; k++) other[k] -= share * row[k];
        }
    }
    for (size_t i = 0; i < n; i++) changes[i] = -rw_dot(spread + i * n, products + 1, n);
    const rw_real left = products[0] + rw_dot(changes, products + 1, n);
    *misfit = left > 0 ? left : 0;
    return RW_OK;
}
