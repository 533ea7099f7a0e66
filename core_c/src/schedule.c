#include "schedule.h"

bool rw_schedule_is_valid(const rw_schedule *s) {
    if (s->points && (!s->grid || !rw_all_finite(s->grid, s->points) || !(s->resolution >= 0))) return false;
    for (size_t i = 1; i < s->points; i++)
        if (s->grid[i] <= s->grid[i - 1]) return false;
    return true;
}

rw_real rw_schedule_clamp(const rw_schedule *s, rw_real value) {
    if (!s->points) return 0;
    const rw_real first = s->grid[0], last = s->grid[s->points - 1];
    return value < first ? first : value > last ? last : value;
}

rw_blend rw_schedule_locate(const rw_schedule *s, rw_real value) {
    size_t lower = 0;
    while (lower + 1 < s->points && s->grid[lower + 1] <= value) lower++;
    if (!s->points || value <= s->grid[lower]) return (rw_blend){lower, lower, 0};
    return (rw_blend){lower, lower + 1, (value - s->grid[lower]) / (s->grid[lower + 1] - s->grid[lower])};
}

void rw_blend_transposed(rw_real *out, const rw_real *table, rw_blend blend, size_t rows, size_t columns) {
    const rw_real *from = table + blend.lower * rows * columns, *to = table + blend.upper * rows * columns;
    for (size_t j = 0; j < columns; j++) {
        rw_real *column = out + j * RW_PADDED(rows);
        for (size_t i = 0, at = j; i < rows; i++, at += columns)
            column[i] = from[at] + blend.weight * (to[at] - from[at]);
    }
}
