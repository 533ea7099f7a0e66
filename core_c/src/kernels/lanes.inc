/* What is done within one vector, and the same on a scalar. */

#ifdef VECTOR_BYTES
/* Zeros before `lane`, and ones from it on. */
INLINE vector from_lane(size_t lane) {
    static const rw_real steps[32] = {[16] = 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
    vector ones;
    __builtin_memcpy(&ones, steps + 16 - lane, sizeof ones);
    return ones;
}

/* The row's vector `index`, with each element i replaced by i ^ 1. */
INLINE vector partners(const rw_real *row, size_t index, size_t columns) {
    (void)columns; /* the padding stands in for a missing partner */
    const vector own = ((const vector *)row)[index];
    vector swapped = own;
    _Pragma("GCC unroll 16") for (size_t i = 0; i < LANES; i++) swapped[i] = own[i ^ 1];
    return swapped;
}

INLINE vector flushed(vector values) {
    const __typeof__(values < values) tiny = (values < RW_NEGLIGIBLE) & (values > -RW_NEGLIGIBLE);
    return (vector)(~tiny & (__typeof__(tiny))values);
}

INLINE rw_real sum_of_lanes(vector values) {
    rw_real sum = 0;
    for (size_t i = 0; i < LANES; i++) sum += values[i];
    return sum;
}
#else
INLINE vector from_lane(size_t lane) { return lane == 0; }
INLINE vector partners(const rw_real *row, size_t index, size_t columns) {
    return (index ^ 1) < columns ? row[index ^ 1] : 0;
}
INLINE vector flushed(vector value) { return rw_abs(value) < RW_NEGLIGIBLE ? 0 : value; }
INLINE rw_real sum_of_lanes(vector value) { return value; }
#endif
