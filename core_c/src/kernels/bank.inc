/* One predictor over a span of samples, one row a sample. Only the recursion goes sample by sample. */

/* A system in modal form, where each state couples only to its partner, and its `count` rows of inputs. */
typedef struct driven_modes {
    size_t n, count, every;
    factor u;
    size_t inputs;
    const rw_real *Ft, *Gt, *first;
    /* Out: the state before each `every`th sample, with room for count + 1 rows; and the state after all. */
    rw_real *states, *last;
} driven_modes;

/* Partners must lie in one strip. */
enum { MODE_VECTORS = LANES == 1 ? 2 : TILE_VECTORS };

/* The states of this strip stay in registers, and take each tile of G u while the first cache holds it. */
INLINE void drive_strip(const driven_modes d, size_t v, size_t width) {
    const size_t stride = RW_PADDED(d.n) / LANES;
    const vector *const own = (const vector *)d.Ft + v, *const partner = own + stride;
    vector z[MODE_VECTORS], *kept = (vector *)d.states + v;
    EACH(j, width) z[j] = ((const vector *)d.first)[v + j];
    for (size_t row = 0, until_kept = 0; row < d.count; row += TILE_ROWS) {
        const size_t height = d.count - row < TILE_ROWS ? d.count - row : TILE_ROWS;
        const vector *driven = until_kept ? kept : kept + stride;
        const factor u = {d.u.values + row * d.u.row_step, d.u.row_step, 1};
        const product input = {(rw_real *)(driven - v), NULL, 1, u, d.Gt, height, d.inputs, d.n};
        multiply_at(&input, 0, v, height, width, BY_ROWS);
        for (size_t i = 0; i < height; i++, driven += stride, until_kept--) {
            vector next[MODE_VECTORS];
            EACH(j, width) {
                next[j] = driven[j] + own[j] * z[j];
                next[j] += partner[j] * partners((const rw_real *)z, j, width * LANES);
            }
            if (!until_kept) {
                EACH(j, width) kept[j] = z[j]; /* over a row of G u that is done with */
                kept += stride, until_kept = d.every;
            }
            EACH(j, width) z[j] = next[j];
        }
        EACH(j, width) z[j] = flushed(z[j]);
    }
    EACH(j, width) ((vector *)d.last)[v + j] = z[j];
}

static TARGET void drive_modes(const driven_modes *d) {
    for (size_t v = 0; v < vectors_in(d->n); v += MODE_VECTORS) {
        const size_t left = vectors_in(d->n) - v;
        if (left >= MODE_VECTORS) drive_strip(*d, v, MODE_VECTORS);
        else if (left == 2) drive_strip(*d, v, 2);
        else drive_strip(*d, v, 1);
    }
}

/* In any form, and with the predictions in place of the channels left out. */
INLINE void drive_one_by_one(const rw_predictor *p, const rw_span *s) {
    const size_t n = s->n, m = s->m, ns = RW_PADDED(n), count = s->count;
    set_scaled(s->z, 1, p->z, n);
    multiply((product){s->z + ns, NULL, 1, plain(s->y, m), p->Gt, count, m, n});
    for (rw_real *z = s->z; z < s->z + count * ns; z += ns) {
        vector *const next = (vector *)(z + ns);
        if (s->left_out_count) multiply((product){s->whitened, NULL, 1, plain(z, n), p->Ct, 1, n, m});
        for (size_t i = 0; i < s->left_out_count; i++)
            add_scaled(z + ns, s->whitened[s->left_out[i]], p->Gt + s->left_out[i] * ns, n);
        if (!s->modal) add_product(z + ns, p->Ft, z, n, n);
        for (size_t v = 0; v < vectors_in(n); v++) {
            if (s->modal) {
                next[v] += ((const vector *)p->Ft)[v] * ((const vector *)z)[v];
                next[v] += ((const vector *)(p->Ft + ns))[v] * partners(z, v, n);
            }
            next[v] = flushed(next[v]);
        }
    }
    set_scaled(p->z_next, 1, s->z + count * ns, n);
}

static TARGET void predict_span(const rw_predictor *p, const rw_span *s) {
    const size_t n = s->n, m = s->m, ms = RW_PADDED(m), count = s->count;
    if (s->modal && !s->left_out_count)
        drive_modes(&(driven_modes){n, count, 1, plain(s->y, m), m, p->Ft, p->Gt, p->z, s->z, p->z_next});
    else drive_one_by_one(p, s);
    multiply((product){p->innovation, s->y, -1, plain(s->z, n), p->Ct, count, n, m});
    multiply((product){s->whitened, NULL, 1, plain(p->innovation, m), p->Wt, count, m, m});
    for (size_t k = 0; k < count; k++) {
        const vector *w = (const vector *)(s->whitened + k * ms);
        vector squares = {0};
        for (size_t v = 0; v < vectors_in(m); v++) squares += w[v] * w[v];
        p->log_likelihood[k] = p->log_normaliser - sum_of_lanes(squares) / 2;
    }
}

static TARGET void respond(const rw_responses *r, const rw_modal_system *s, const rw_real *u, rw_real *out,
                           size_t rows) {
    const size_t n = r->states;
    drive_modes(&(driven_modes){n, r->samples, r->every, dense(u + s->first_input, r->inputs), s->inputs,
                                s->Ft, s->Gt + s->first_input * n, s->z, r->work, s->z});
    multiply((product){out, NULL, 1, plain(r->work, n), s->Ct, rows, n, r->outputs});
}
