#include "kernels/kernels.h"

static bool is_aligned(const rw_real *values) { return values && (uintptr_t)values % RW_ALIGNMENT == 0; }

static bool is_valid(const rw_responses *r) {
    bool valid = r && r->systems && r->samples && r->every && is_aligned(r->work) &&
                 r->states == RW_PADDED(r->states) && r->outputs == RW_PADDED(r->outputs);
    for (size_t i = 0; valid && i < r->count; i++) {
        const rw_modal_system *s = &r->systems[i];
        valid = is_aligned(s->Ft) && is_aligned(s->Gt) && is_aligned(s->Ct) && is_aligned(s->z) &&
                s->first_input + s->inputs <= r->inputs;
    }
    return valid;
}

rw_status rw_responses_run(const rw_responses *r, const rw_real *u, rw_real *out) {
    if (!is_valid(r) || !u || !is_aligned(out)) return RW_BAD_ARGUMENT;
    const rw_kernel_set *kernels = rw_kernels_find(r->kernels);
    if (!kernels) return RW_UNSUPPORTED;
    const size_t rows = (r->samples + r->every - 1) / r->every;
    for (size_t i = 0; i < r->count; i++)
        rw_kernels_for_banks(kernels)->respond(r, &r->systems[i], u, out + i * rows * r->outputs, rows);
    return RW_OK;
}
