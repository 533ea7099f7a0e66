/* One predictor over a span of samples, one row a sample. Only the recursion goes sample by sample. */

/* next += F z in modal form, where each state couples only to its partner. */
INLINE void advance_modes(rw_real *next, const rw_real *z, const rw_real *factors, size_t n) {
    const vector *const own = (const vector *)factors, *const partner =
                                                           (const vector *)(factors + RW_PADDED(n));
    for (size_t v = 0; v < vectors_in(n); v++) {
        vector sum = ((vector *)next)[v];
        sum += own[v] * ((const vector *)z)[v];
        sum += partner[v] * partners(z, v, n);
        ((vector *)next)[v] = flushed(sum);
    }
}

static TARGET void predict_span(const rw_predictor *p, const rw_span *s) {
    const size_t n = s->n, m = s->m, ns = RW_PADDED(n), ms = RW_PADDED(m), count = s->count;
    set_scaled(s->z, 1, p->z, n);
    multiply((product){s->z + ns, NULL, 1, plain(s->y, m), p->Gt, count, m, n});
    for (rw_real *z = s->z; z < s->z + count * ns; z += ns) {
        rw_real *next = z + ns;
        if (s->left_out_count) multiply((product){s->whitened, NULL, 1, plain(z, n), p->Ct, 1, n, m});
        for (size_t i = 0; i < s->left_out_count; i++)
            add_scaled(next, s->whitened[s->left_out[i]], p->Gt + s->left_out[i] * ns, n);
        if (s->modal) {
            advance_modes(next, z, p->Ft, n);
            continue;
        }
        add_product(next, p->Ft, z, n, n);
        for (size_t v = 0; v < vectors_in(n); v++) ((vector *)next)[v] = flushed(((vector *)next)[v]);
    }
    set_scaled(p->z_next, 1, s->z + count * ns, n);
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
    rw_real *const states = r->work, *const last = states + r->samples * n;
    set_scaled(states, 1, s->z, n);
    multiply((product){states + n, NULL, 1, dense(u + s->first_input, r->inputs), s->Gt + s->first_input * n,
                       r->samples, s->inputs, n});
    for (rw_real *z = states; z < last; z += n) advance_modes(z + n, z, s->Ft, n);
    set_scaled(s->z, 1, last, n);
    multiply((product){out, NULL, 1, dense(states, r->every * n), s->Ct, rows, n, r->outputs});
}
