/* Between samples and lines, and the dampers' forces along the fitted strokes. */

/* Of the samples of a window, the first so many rows hold its even part after `fold_window`. */
INLINE size_t even_rows(const rw_balance *b) { return b->model.samples / 2 + 1; }

/* x[t], x[-t] = x[t] + x[-t], x[-t] - x[t]. Then a Fourier transform is half the work: the first rows meet
 * only cosines, and the others only sines. With a `sign` of -1 this joins an even and an odd part again. */
INLINE void fold_window(const rw_balance *b, double *x, size_t columns, double sign) {
    const size_t stride = RW_PADDED(columns), samples = b->model.samples;
    for (size_t t = 1; t < samples - t; t++) {
        vector *const early = (vector *)(x + t * stride), *const late =
                                                              (vector *)(x + (samples - t) * stride);
        for (size_t v = 0; v < vectors_in(columns); v++) {
            const vector first = early[v], second = late[v];
            early[v] = first + sign * second;
            late[v] = second - sign * first;
        }
    }
}

/* The Fourier integrals of the columns of x at the fit's lines. Spoils x. */
static TARGET void transform(const rw_balance *b, double *x, size_t columns, lines *out) {
    const size_t even = even_rows(b), odd = b->model.samples - even;
    fold_window(b, x, columns, 1);
    multiply((product){b->real, NULL, 1, transposed(x, columns), b->waves, columns, even, RW_LINES});
    multiply((product){b->imaginary, NULL, 1, transposed(x + even * RW_PADDED(columns), columns),
                       b->waves + even * RW_LINES, columns, odd, RW_LINES});
    for (size_t i = 0; i < columns; i++)
        EACH(v, PARTS) {
            out[i].re[v] = ((const vector *)(b->real + i * RW_LINES))[v];
            out[i].im[v] = ((const vector *)(b->imaginary + i * RW_LINES))[v];
        }
}

INLINE double rad_s_of(const rw_balance *b, size_t line) { return (double)(line + 1) * b->s->imaginary[0]; }

/* Above the fit's lines the bodies are taken as rigid, and the strokes come straight from the folded window.
 * `rise` is by channel, from the window's start to its end. */
static TARGET void find_fast_strokes(const rw_balance *b, const double *rise) {
    const rw_balance_model *m = &b->model;
    const size_t count = m->dampers, width = 2 * count, stride = RW_PADDED(width), even = even_rows(b);
    const size_t fast = m->stroke_lines - m->lines;
    const double *const waves = b->all_waves + m->lines;
    double *const real = b->stroke_work[0], *const imaginary = b->stroke_work[1];
    multiply((product){b->stroke_window, NULL, 1, plain(b->window, m->channels), b->fast_strokes, m->samples,
                       m->channels, width});
    multiply(
        (product){real, NULL, 1, transposed(waves, m->stroke_lines), b->stroke_window, fast, even, width});
    multiply((product){imaginary, NULL, 1,
                       transposed(waves + even * RW_PADDED(m->stroke_lines), m->stroke_lines),
                       b->stroke_window + even * stride, fast, m->samples - even, width});
    for (size_t d = 0; d < count; d++) {
        double rate_rise = 0;
        for (size_t c = 0; c < m->channels; c++)
            rate_rise += rise[c] * b->fast_strokes[c * stride + count + d];
        for (size_t k = 0; k < fast; k++) {
            const double rad_s = rad_s_of(b, m->lines + k);
            const size_t from = k * stride + d, to = (m->lines + k) * RW_PADDED(count) + d;
            b->stroke_real[to] = real[from] - rad_s * imaginary[from + count] + rate_rise;
            b->stroke_imaginary[to] = imaginary[from] + rad_s * real[from + count];
        }
    }
}

/* `rates`, by sample and damper, from the motion and the fast strokes. */
static TARGET void find_stroke_rates(const rw_balance *b) {
    const rw_balance_model *m = &b->model;
    const size_t count = m->dampers, stride = RW_PADDED(count), even = even_rows(b), all = m->stroke_lines;
    for (size_t d = 0; d < count; d++) {
        set_row_times(as_lines(b->row_work[0]), &m->levers, d, as_lines(b->motion));
        for (size_t k = 0; k < m->lines; k++) {
            b->stroke_real[k * stride + d] = b->row_work[0]->real[k];
            b->stroke_imaginary[k * stride + d] = b->row_work[0]->imaginary[k];
        }
    }
    double *const real = b->stroke_work[0], *const imaginary = b->stroke_work[1];
    /* The waves are over the rate, and the inverse transform counts each line and its mirror image. */
    const double inverse = 2 * m->rate_hz * m->rate_hz / (double)m->samples;
    for (size_t v = 0; v < vectors_in(count); v++) {
        const vector *const from_real = (const vector *)b->stroke_real + v;
        const vector *const from_imaginary = (const vector *)b->stroke_imaginary + v;
        /* The rates at the window's ends differ by an unknown gap: take the one with the least stroke. */
        vector gap = {0};
        double weights = 0;
        for (size_t k = 0; k < all; k++) {
            const double square = rad_s_of(b, k) * rad_s_of(b, k), share = 1 / (square * square);
            gap += share * from_real[k * stride / LANES];
            weights += share;
        }
        gap /= weights;
        for (size_t k = 0; k < all; k++) {
            const size_t at = k * stride / LANES;
            ((vector *)real)[at + v] = inverse / rad_s_of(b, k) * from_imaginary[at];
            ((vector *)imaginary)[at + v] = inverse / rad_s_of(b, k) * (gap - from_real[at]);
        }
    }
    multiply((product){b->rates, NULL, 1, plain(b->all_waves, all), real, even, all, count});
    multiply((product){b->rates + even * stride, NULL, 1, plain(b->all_waves + even * RW_PADDED(all), all),
                       imaginary, m->samples - even, all, count});
    fold_window(b, b->rates, count, -1);
}

INLINE vector limited(vector values, vector most) {
#if !defined(VECTOR_BYTES)
    return rw_limited(values, most);
#elif VECTOR_BYTES == 64
    return _mm512_min_pd(_mm512_max_pd(values, -most), most);
#elif VECTOR_BYTES == 32
    return _mm256_min_pd(_mm256_max_pd(values, -most), most);
#else
    return (vector)vminq_f64(vmaxq_f64((float64x2_t)values, (float64x2_t)-most), (float64x2_t)most);
#endif
}

/* `forces`, by sample, of RW_TRIALS curves for each of RW_DAMPERS_AT_ONCE dampers from `first` on. Those
 * beyond the last damper repeat it. Only the first `used` curves of a damper are sure to be stepped. */
static TARGET void follow_strokes(const rw_balance *b, size_t first, const rw_damper *curves, size_t used) {
    const rw_balance_model *m = &b->model;
    for (size_t v = 0; v < vectors_in(used); v++) {
        RW_DAMPER_RULE(vector) rules[RW_DAMPERS_AT_ONCE];
        size_t dampers[RW_DAMPERS_AT_ONCE];
        for (size_t i = 0; i < RW_DAMPERS_AT_ONCE; i++) {
            enum { FIELDS = sizeof(rw_damper_rule) / sizeof(double) };
            double by_field[FIELDS][LANES], fields[FIELDS];
            dampers[i] = smaller(first + i, m->dampers - 1);
            for (size_t lane = 0; lane < LANES; lane++) {
                const rw_damper *curve = curves + (dampers[i] - first) * RW_TRIALS + v * LANES + lane;
                const rw_damper_rule rule = rw_damper_rule_for(curve, 1 / m->rate_hz);
                memcpy(fields, &rule, sizeof fields);
                for (size_t field = 0; field < FIELDS; field++) by_field[field][lane] = fields[field];
            }
            memcpy(&rules[i], by_field, sizeof rules[i]);
        }
        const size_t samples = m->samples, stride = RW_PADDED(m->dampers);
        const double *const rates = b->rates;
        vector *const forces = (vector *)b->forces + v;
        for (size_t k = samples - samples / RW_RUN_IN_DIVISOR; k < 2 * samples; k++) {
            const size_t t = k < samples ? k : k - samples;
            EACH(i, RW_DAMPERS_AT_ONCE) {
                vector force;
                RW_DAMPER_STEP(vector, limited, rules[i], rates[t * stride + dampers[i]], force);
                forces[(t * RW_CURVES_AT_ONCE + i * RW_TRIALS) / LANES] = force;
            }
        }
    }
}

/* `blow_off`: for each damper what its valve takes from its linear force, and the slope of that over its
 * health. */
static TARGET void find_blow_off(const rw_balance *b) {
    enum { CURVES = 4, RESULTS = 2 * RW_DAMPERS_AT_ONCE };
    const double health_step = 0.01;
    const rw_balance_model *m = &b->model;
    for (size_t first = 0; first < m->dampers; first += RW_DAMPERS_AT_ONCE) {
        rw_damper curves[RW_CURVES_AT_ONCE];
        for (size_t i = 0; i < RW_CURVES_AT_ONCE; i++) {
            const size_t d = smaller(first + i / RW_TRIALS, m->dampers - 1);
            const bool stronger = i % CURVES >= 2, linear = i % 2;
            curves[i] = m->trials[d * RW_TRIALS];
            curves[i].damping_Ns_per_m *= b->parameters[d] + (stronger ? health_step : 0);
            if (linear) curves[i].slope_above_knee = 1;
        }
        follow_strokes(b, first, curves, CURVES);
        for (size_t t = 0; t < m->samples; t++)
            for (size_t i = 0; i < RW_DAMPERS_AT_ONCE; i++) {
                const double *const force = b->forces + t * RW_CURVES_AT_ONCE + i * RW_TRIALS;
                double *const out = b->stroke_window + t * RESULTS + 2 * i;
                out[0] = force[0] - force[1];
                out[1] = (force[2] - force[3] - out[0]) * (1 / health_step);
            }
        transform(b, b->stroke_window, RESULTS, as_lines(b->blow_off) + 2 * first);
    }
}

/* The signals of the trials' weights: a damper's own force, and what each other curve changes in it, less
 * the part that has the shape of that force. */
static TARGET void try_curves(const rw_balance *b) {
    const rw_balance_model *m = &b->model;
    lines *const spectra = as_lines(b->explained);
    for (size_t d = 0; d < m->dampers; d++) {
        if (d % RW_DAMPERS_AT_ONCE == 0) {
            follow_strokes(b, d, m->trials + d * RW_TRIALS, RW_TRIALS);
            transform(b, b->forces, RW_CURVES_AT_ONCE, spectra);
        }
        lines *const own = spectra + d % RW_DAMPERS_AT_ONCE * RW_TRIALS;
        const double power = inner(own, own) + 1e-300;
        for (size_t trial = 0; trial < RW_TRIALS; trial++) {
            const size_t weight_index = trial * m->dampers + d,
                         unknown = b->evidence.parameters + weight_index;
            if (trial) add_real_times(own + trial, -1, own);
            b->evidence.sizes[weight_index] = sqrt(inner(own + trial, own + trial) / power);
            if (trial) add_real_times(own + trial, -inner(own, own + trial) / power, own);
            set_real_times(as_lines(b->signals) + m->slope_of[unknown], m->slope_factor[unknown],
                           own + trial);
        }
    }
}
