#include "level_bands.h"

enum { D1, D2, SAMPLES = 4 };
/* Bounds the work of the step in which the position jumps, and keeps two defects out of one step. */
enum { MOST_CELLS_A_STEP = 32 };

/* Without room it only counts. */
static rw_cell_ring take_ring(rw_real *room, size_t *used, size_t length) {
    *used += length;
    return (rw_cell_ring){room ? room + *used - length : NULL, length, 0};
}

static rw_band_cells take_band(const rw_judged_band *band, rw_real *room, size_t *used) {
    rw_band_cells c = {0};
    if (!band->filter.taps) return c;
    c.own_variance_mm2 = take_ring(room, used, rw_band_known_age(band) + 1);
    c.value_mm = take_ring(room, used, 2 * band->half_wave + 1);
    c.error_mm2 = take_ring(room, used, 2 * band->half_wave + 1);
    c.peak_mm = take_ring(room, used, band->half_wave + 2 * band->ringing + 1);
    c.peak_sigma_mm = take_ring(room, used, 3 * band->ringing + 1);
    return c;
}

static const rw_judged_band *slowest_band(const rw_level_alarms_design *d) {
    return d->d2.filter.taps ? &d->d2 : &d->d1;
}

static size_t lay_out(rw_level_alarms *j, const rw_level_alarms_design *d, rw_real *room) {
    size_t used = 0;
    j->level_mm.ring = take_ring(room, &used, 2 * slowest_band(d)->filter.reach + 1);
    j->half_apart_mm.ring = take_ring(room, &used, j->level_mm.ring.length);
    j->travel_in_cells = take_ring(room, &used, rw_band_judged_age(slowest_band(d)) + 1);
    j->d1 = take_band(&d->d1, room, &used);
    j->d2 = take_band(&d->d2, room, &used);
    return used;
}

size_t rw_level_alarms_reals(const rw_level_alarms_design *design) {
    return lay_out(&(rw_level_alarms){0}, design, NULL);
}

static bool fits(const rw_judged_band *band, const rw_judged_band *slowest) {
    return band->half_wave <= band->filter.reach && band->half_wave <= band->ringing &&
           band->peak_filter.reach <= band->filter.reach && band->filter.reach <= slowest->filter.reach &&
           rw_band_judged_age(band) <= rw_band_judged_age(slowest);
}

rw_status rw_level_alarms_init(rw_level_alarms *j, const rw_level_alarms_design *d, rw_real *room,
                               size_t reals) {
    if (!j || !d || !room || !d->d1.filter.taps || !fits(&d->d1, slowest_band(d)) ||
        !fits(slowest_band(d), slowest_band(d)) || !(d->cell_m > 0 && d->section_m > 0) || !d->zone_count ||
        !d->zones)
        return RW_BAD_ARGUMENT;
    *j = (rw_level_alarms){.design = d, .direction = 1, .turned_m = -1};
    if (lay_out(j, d, NULL) > reals) return RW_TOO_LITTLE_MEMORY;
    lay_out(j, d, room);
    rw_fill(room, RW_NAN, reals);
    rw_fill(j->half_apart_mm.ring.cells, 0, j->half_apart_mm.ring.length);
    for (int i = 0; i < SAMPLES; i++)
        j->samples[i] = (rw_level_estimate){.distance_m = -INFINITY, .level_mm = RW_NAN};
    rw_alarms_start(j->alarms, RW_LEVEL_SUBJECTS);
    return RW_OK;
}

/* From the first sample's; NaN before the first cell. */
static rw_real chainage_m(const rw_level_alarms *j, size_t age) {
    return j->design->facing * j->design->cell_m * *rw_cell_at(&j->travel_in_cells, age);
}

static const rw_real *zone_at(const rw_level_alarms *j, size_t age) {
    const rw_real *zones = j->design->zones, at_m = chainage_m(j, age);
    size_t low = 0, high = j->design->zone_count;
    while (high - low > 1) {
        const size_t middle = (low + high) / 2;
        if (zones[middle * RW_ZONE_COLUMNS + RW_ZONE_FROM_M] <= at_m) low = middle;
        else high = middle;
    }
    return zones + low * RW_ZONE_COLUMNS;
}

/* The RMS error of the section's profile is the most that it adds to the standard deviation. */
static void close_section(rw_level_alarms *j) {
    const rw_level_alarms_design *d = j->design;
    const rw_level_section s = j->section;
    j->section = (rw_level_section){0};
    const rw_real count = (rw_real)s.known;
    if (!s.known || count * d->cell_m < d->least_section_m) return;
    const rw_real sd_mm = rw_sqrt(rw_abs(s.square_sum_mm2 / count - rw_square(s.sum_mm / count)));
    const rw_real sigma_mm = rw_sqrt(s.variance_sum_mm2 / count), limit_mm = s.fastest_zone[RW_ZONE_SD_MM];
    const double middle = j->cells - (double)(rw_band_known_age(&d->d1) + s.cells - s.cells / 2);
    if (sd_mm - sigma_mm > limit_mm)
        rw_alarm_raise(&j->alarms[RW_LEVEL_SECTION], RW_ALERT, sd_mm, sigma_mm, limit_mm,
                       middle * (double)d->cell_m);
}

/* A section ends at a multiple of its length in chainage, or for a shunting vehicle after twice that. */
static void add_to_section(rw_level_alarms *j, rw_real value_mm, rw_real sigma_mm) {
    const rw_level_alarms_design *d = j->design;
    const size_t age = rw_band_known_age(&d->d1);
    const double number = floor((double)((d->start_in_section_m + chainage_m(j, age)) / d->section_m));
    if (isnan(number)) return;
    rw_level_section *s = &j->section;
    if (number != s->number || (rw_real)s->cells * d->cell_m >= 2 * d->section_m) close_section(j);
    const rw_real *zone = zone_at(j, age);
    if (!s->cells++ || zone[RW_ZONE_SPEED_KMH] > s->fastest_zone[RW_ZONE_SPEED_KMH]) s->fastest_zone = zone;
    s->number = number;
    if (isnan(sigma_mm)) return;
    s->known++;
    s->sum_mm += value_mm;
    s->square_sum_mm2 += rw_square(value_mm);
    s->variance_sum_mm2 += rw_square(sigma_mm);
}

static bool find_defect(const rw_level_alarms *j, const rw_judged_band *band, const rw_band_cells *cells,
                        size_t limits_column, rw_level_defect *defect) {
    const size_t age = rw_band_judged_age(band);
    defect->cell = j->cells - (double)age;
    return rw_band_find_defect(j->design, band, cells, zone_at(j, age) + limits_column, defect);
}

static void raise_defect(rw_level_alarms *j, enum rw_level_subject subject, const rw_level_defect *defect) {
    rw_alarm_raise(&j->alarms[subject], defect->severity, defect->size_mm, defect->sigma_mm, defect->limit_mm,
                   defect->cell * (double)j->design->cell_m);
}

/* A defect that passes limits in both bands is one alarm: that of D1, at the worse severity. */
static void merge(rw_level_alarms *j, const rw_level_defect *in_d2) {
    rw_level_defect *nearest = NULL;
    double least_apart = (double)j->design->d2.one_defect + 1;
    for (rw_level_defect *in_d1 = j->waiting; in_d1 < j->waiting + j->waiting_count; in_d1++) {
        const double apart = fabs(in_d1->cell - in_d2->cell);
        if (apart < least_apart) least_apart = apart, nearest = in_d1;
    }
    if (!nearest) raise_defect(j, RW_LEVEL_DEFECT_D2, in_d2);
    else if (in_d2->severity > nearest->severity) nearest->severity = in_d2->severity;
}

static void add_cell(rw_level_alarms *j, const rw_level_estimate *cell) {
    const rw_level_alarms_design *d = j->design;
    rw_profile_push(&j->level_mm, cell->level_mm);
    rw_profile_push(&j->half_apart_mm, cell->apart_mm / 2);
    if (j->cells > 0) j->travel_cells += (double)cell->direction;
    rw_cell_push(&j->travel_in_cells, (rw_real)j->travel_cells);

    rw_real sigma_mm;
    rw_level_defect defect;
    const rw_real d1_mm = rw_band_advance(j, &d->d1, &j->d1, cell->band_variance_mm2[D1], &sigma_mm);
    add_to_section(j, d1_mm, sigma_mm);
    if (find_defect(j, &d->d1, &j->d1, RW_ZONE_D1_MM, &defect)) j->waiting[j->waiting_count++] = defect;
    size_t wait = 0;
    if (d->d2.filter.taps) {
        rw_band_advance(j, &d->d2, &j->d2, cell->band_variance_mm2[D2], &sigma_mm);
        if (find_defect(j, &d->d2, &j->d2, RW_ZONE_D2_MM, &defect)) merge(j, &defect);
        wait = rw_band_judged_age(&d->d2) + d->d2.one_defect;
    }
    if (j->waiting_count == RW_MOST_WAITING_DEFECTS ||
        (j->waiting_count && j->cells - j->waiting->cell >= (double)wait)) {
        raise_defect(j, RW_LEVEL_DEFECT, j->waiting);
        j->waiting_count--;
        for (size_t i = 0; i < j->waiting_count; i++) j->waiting[i] = j->waiting[i + 1];
    }
    j->cells++;
}

/* Lagrange's cubic through the samples. NaN beside a gap. */
static rw_real cubic(const rw_level_estimate samples[SAMPLES], double at_m) {
    rw_real sum_mm = 0, away_m[SAMPLES];
    for (int i = 0; i < SAMPLES; i++) away_m[i] = (rw_real)(samples[i].distance_m - at_m);
    for (int i = 0; i < SAMPLES; i++) {
        rw_real term_mm = samples[i].level_mm;
        for (int k = 0; k < SAMPLES; k++)
            if (k != i) term_mm *= away_m[k] / (away_m[k] - away_m[i]);
        sum_mm += term_mm;
    }
    return sum_mm;
}

static rw_level_estimate cell_at(const rw_level_alarms *j, double at_m) {
    const rw_level_estimate *from = &j->samples[1], *to = &j->samples[2];
    const bool between = at_m >= from->distance_m && !isnan(from->level_mm + to->level_mm);
    const rw_real share =
        between ? (rw_real)((at_m - from->distance_m) / (to->distance_m - from->distance_m)) : RW_NAN;
    rw_level_estimate cell = {.direction = at_m > j->turned_m ? j->direction : -j->direction,
                              .level_mm = between ? cubic(j->samples, at_m) : RW_NAN,
                              .apart_mm = from->apart_mm + share * (to->apart_mm - from->apart_mm)};
    if (isnan(cell.level_mm)) cell.level_mm = from->level_mm + share * (to->level_mm - from->level_mm);
    for (int band = D1; band <= D2; band++)
        cell.band_variance_mm2[band] =
            (1 - share) * from->band_variance_mm2[band] + share * to->band_variance_mm2[band];
    return cell;
}

void rw_level_alarms_judge(rw_level_alarms *j, const rw_level_estimate *estimate) {
    for (int i = 0; i < RW_LEVEL_SUBJECTS; i++) j->alarms[i].event = RW_ALARM_UNCHANGED;
    if (estimate->direction == -j->direction) {
        j->direction = estimate->direction;
        j->turned_m = estimate->path_m;
    }
    if (estimate->distance_m > j->samples[SAMPLES - 1].distance_m) {
        for (int i = 1; i < SAMPLES; i++) j->samples[i - 1] = j->samples[i];
        j->samples[SAMPLES - 1] = *estimate;
    }
    for (int i = 0; i < MOST_CELLS_A_STEP; i++) {
        const double at_m = j->cells * (double)j->design->cell_m;
        if (at_m >= j->samples[2].distance_m) return;
        const rw_level_estimate cell = cell_at(j, at_m);
        add_cell(j, &cell);
    }
}
