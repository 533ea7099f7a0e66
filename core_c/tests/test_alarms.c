/* Each kind of judge on made-up estimates whose alarms are plain to see. */
#include "check.h"
#include "ridewatch/level_alarms.h"
#include "ridewatch/limit_alarms.h"
#include "ridewatch/rough_spots.h"

static void test_a_limit_needs_persistence_and_more_than_the_uncertainty(void) {
    static const rw_limit_alarms_design design = {1,
                                                  {{.watched = 1,
                                                    .allowed = {1, INFINITY},
                                                    .clearing = {2, INFINITY},
                                                    .sigmas = 1,
                                                    .condition = {2, 2, 0, false}}}};
    static const rw_real rows[][2] = {{0, 2}, {0, 2}, {0, 0}, {3, 0}, {0, 0}, {0, 0}, {1, 0}, {3, 0}, {3, 0}};
    rw_limit_alarms judge;
    CHECK(rw_limit_alarms_init(&judge, &design) == RW_OK);
    CHECK(rw_limit_alarms_judge(&judge, 9, rows[0], 2) == 5);
    CHECK(judge.alarms->event == RW_ALARM_RAISED && judge.alarms->active && judge.alarms->limit == 1);
    CHECK(rw_limit_alarms_judge(&judge, 3, rows[6], 2) == 2);
    CHECK(judge.alarms->event == RW_ALARM_CLEARED && !judge.alarms->active &&
          judge.alarms->times_raised == 1);
}

static void test_a_rough_second_is_one_spot(void) {
    enum { RATE_HZ = 40 };
    static const rw_rough_spots_design design = {RATE_HZ, 1, RATE_HZ * RW_RIDE_WINDOW_S};
    rw_rough_spots judge;
    CHECK(rw_rough_spots_init(&judge, &design) == RW_OK);
    for (int i = 0; i < 30 * RATE_HZ; i++)
        rw_rough_spots_judge(&judge, NULL, &(rw_ride_estimate){.weighted_m_s2[2] = i / RATE_HZ == 7 ? 2 : 0},
                             20);
    CHECK(judge.alarms->times_raised == 1 && fabs(judge.alarms->distance_m - 150) <= 10);
    CHECK_CLOSE(judge.alarms->value, 2);
}

/* Both band filters pass everything. D1's limits hold from 100 m on, and D2's everywhere. */
static void test_a_dip_is_one_alarm_at_the_worse_severity_of_both_bands(void) {
    static const rw_real taps[21] = {[10] = 1};
    static const rw_real zones[] = {-INFINITY, 80, INFINITY, 50, 60, 70, 5, 6, 7,
                                    100,       80, INFINITY, 8,  20, 30, 5, 6, 7};
    static const rw_level_alarms_design design = {.cell_m = 1,
                                                  .d1 = {{taps + 5, 5}, {0}, 4, 4, 8},
                                                  .d2 = {{taps, 10}, {0}, 8, 8, 16},
                                                  .useless_sigma_mm = 10,
                                                  .section_m = 200,
                                                  .facing = 1,
                                                  .zone_count = 2,
                                                  .zones = zones};
    const size_t reals = rw_level_alarms_reals(&design);
    rw_real *room = malloc(reals * sizeof *room);
    rw_level_alarms judge;
    CHECK(rw_level_alarms_init(&judge, &design, room, reals - 1) == RW_TOO_LITTLE_MEMORY);
    CHECK(rw_level_alarms_init(&judge, &design, room, reals) == RW_OK);
    for (double at_m = -10; at_m < 500; at_m += 0.3) {
        const double dips_mm = -9 * (exp(-pow((at_m - 50) / 3, 2)) + exp(-pow((at_m - 300) / 3, 2)));
        const rw_real level_mm = fabs(at_m - 150) < 20 ? NAN : (rw_real)dips_mm;
        rw_level_alarms_judge(&judge, &(rw_level_estimate){at_m, at_m, 1, level_mm, 1, NAN, {1, 1, 1}});
    }
    const rw_alarm *d1 = &judge.alarms[RW_LEVEL_DEFECT], *d2 = &judge.alarms[RW_LEVEL_DEFECT_D2];
    CHECK(d2->times_raised == 1 && d2->distance_m == 50 && !judge.alarms[RW_LEVEL_SECTION].times_raised);
    CHECK(d1->times_raised == 1 && d1->distance_m == 300 && d1->severity == RW_IMMEDIATE && d1->limit == 8);
    CHECK(fabs(d1->value + 9) < 0.01);
    free(room);
}

int main(void) {
    test_a_limit_needs_persistence_and_more_than_the_uncertainty();
    test_a_rough_second_is_one_spot();
    test_a_dip_is_one_alarm_at_the_worse_severity_of_both_bands();
    return 0;
}
