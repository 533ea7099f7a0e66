#include "level_bands.h"

/* An open gap holds the last value, and the cells before the first value repeat that. */
void rw_profile_push(rw_bridged_profile *p, rw_real value) {
    const rw_real before = *rw_cell_at(&p->ring, 0);
    if (isnan(value)) {
        rw_cell_push(&p->ring, before);
        p->gap_cells++;
        return;
    }
    if (!p->begun) rw_fill(p->ring.cells, value, p->ring.length);
    rw_cell_push(&p->ring, value);
    for (size_t age = 1; p->begun && (rw_real)age <= p->gap_cells && age < p->ring.length; age++)
        *rw_cell_at(&p->ring, age) = value + (before - value) * (rw_real)age / (p->gap_cells + 1);
    p->begun = true;
    p->gap_cells = 0;
}

static rw_real filtered(const rw_cell_ring *profile, const rw_band_taps *filter, size_t age) {
    const rw_real *taps = filter->taps + filter->reach;
    rw_real sum = taps[0] * *rw_cell_at(profile, age);
    for (size_t i = 1; i <= filter->reach; i++)
        sum += taps[i] * (*rw_cell_at(profile, age - i) + *rw_cell_at(profile, age + i));
    return sum;
}

/* Over the known cells around an age; of their differences from `other`, if there is one. */
static rw_real mean_square(const rw_cell_ring *ring, const rw_cell_ring *other, size_t age, size_t half) {
    rw_real sum = 0, count = 0;
    for (size_t i = age - half; i <= age + half; i++) {
        const rw_real value = *rw_cell_at(ring, i) - (other ? *rw_cell_at(other, i) : 0);
        if (!isnan(value)) sum += rw_square(value), count++;
    }
    return count > 0 ? sum / count : RW_NAN;
}

static rw_real mean(const rw_cell_ring *ring, size_t age, size_t half) {
    rw_real sum = 0;
    for (size_t i = age - half; i <= age + half; i++) sum += *rw_cell_at(ring, i);
    return sum / (rw_real)(2 * half + 1);
}

rw_real rw_band_advance(const rw_level_alarms *j, const rw_judged_band *band, rw_band_cells *c,
                        rw_real own_variance_mm2, rw_real *sigma_mm) {
    const rw_level_alarms_design *d = j->design;
    const size_t reach = band->filter.reach, half = band->half_wave;
    rw_cell_push(&c->own_variance_mm2, own_variance_mm2);
    const bool near_gap = isnan(mean(&c->own_variance_mm2, reach, half));
    const rw_real newest_mm = near_gap ? RW_NAN : filtered(&j->level_mm.ring, &band->filter, reach);
    const bool wider = band->peak_filter.taps && !near_gap;
    rw_cell_push(&c->value_mm, newest_mm);
    rw_cell_push(&c->peak_mm, wider ? filtered(&j->level_mm.ring, &band->peak_filter, reach) : newest_mm);
    rw_cell_push(&c->error_mm2, *rw_cell_at(&c->own_variance_mm2, reach) +
                                    rw_square(filtered(&j->half_apart_mm.ring, &band->filter, reach)));

    const rw_real value_mm = *rw_cell_at(&c->value_mm, half);
    rw_real variance_mm2 = mean(&c->error_mm2, half, half) +
                           rw_square(d->model_error) * mean_square(&c->value_mm, NULL, half, half / 2);
    if (isnan(value_mm) || !(variance_mm2 < rw_square(d->useless_sigma_mm))) variance_mm2 = RW_NAN;
    const rw_real short_mm2 = mean_square(&c->peak_mm, &c->value_mm, half, half);
    rw_cell_push(&c->peak_sigma_mm, rw_sqrt(variance_mm2 + rw_square(d->short_wave_error) * short_mm2));
    *sigma_mm = rw_sqrt(variance_mm2);
    return value_mm;
}

/* From here on ages count from the newest cell that has an uncertainty. */
static rw_real size_at(const rw_judged_band *band, const rw_band_cells *c, size_t age) {
    return isnan(*rw_cell_at(&c->peak_sigma_mm, age))
               ? RW_NAN
               : rw_abs(*rw_cell_at(&c->peak_mm, band->half_wave + age));
}

/* A defect shakes the vehicle, and so swells the uncertainty of its own size. The guard band is therefore
 * the uncertainty that holds to both sides as well. */
static bool is_over(const rw_level_alarms_design *d, const rw_judged_band *band, const rw_band_cells *c,
                    size_t age, rw_real alert_mm) {
    const rw_cell_ring *sigmas = &c->peak_sigma_mm;
    const rw_real size_mm = size_at(band, c, age), sigma_mm = *rw_cell_at(sigmas, age);
    const rw_real beside_mm = rw_min(*rw_cell_at(sigmas, age > band->ringing ? age - band->ringing : 0),
                                     *rw_cell_at(sigmas, age + band->ringing));
    return size_mm > alert_mm + d->guard_sigmas * rw_min(sigma_mm, beside_mm) &&
           size_mm > d->significant_sigmas * sigma_mm;
}

/* Whether the middle cell belongs to a worse defect on that side, or is its ringing. */
static bool is_explained(const rw_level_alarms_design *d, const rw_judged_band *band, const rw_band_cells *c,
                         bool older, rw_real alert_mm) {
    const rw_real size_mm = size_at(band, c, band->ringing);
    bool one_stretch = true;
    for (size_t apart = 1; apart <= band->ringing; apart++) {
        const size_t age = older ? band->ringing + apart : band->ringing - apart;
        const rw_real other_mm = size_at(band, c, age);
        one_stretch &= other_mm > alert_mm;
        if (!(older ? other_mm >= size_mm : other_mm > size_mm) || !is_over(d, band, c, age, alert_mm))
            continue;
        const rw_real ringing_mm = d->ringing_share * other_mm * (rw_real)band->one_defect / (rw_real)apart;
        if (apart <= band->one_defect || one_stretch || size_mm - ringing_mm <= alert_mm) return true;
    }
    return false;
}

bool rw_band_find_defect(const rw_level_alarms_design *d, const rw_judged_band *band, const rw_band_cells *c,
                         const rw_real limits_mm[3], rw_level_defect *defect) {
    const rw_real alert_mm = limits_mm[0];
    if (!is_over(d, band, c, band->ringing, alert_mm) || is_explained(d, band, c, true, alert_mm) ||
        is_explained(d, band, c, false, alert_mm))
        return false;
    defect->size_mm = *rw_cell_at(&c->peak_mm, band->half_wave + band->ringing);
    defect->sigma_mm = *rw_cell_at(&c->peak_sigma_mm, band->ringing);
    const int steps = (rw_abs(defect->size_mm) > limits_mm[1]) + (rw_abs(defect->size_mm) > limits_mm[2]);
    defect->severity = (rw_severity)(RW_ALERT + steps);
    defect->limit_mm = limits_mm[steps];
    return true;
}
