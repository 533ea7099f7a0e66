/* Times each sample of a filter as a call of its own, by the thread's processor clock. */
#include <ridewatch/common.h>
#include <time.h>

static long long now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

/* With `run` NULL, it times the clock alone. */
void time_steps(rw_status (*run)(void *, const rw_block *), void *filter, const rw_block *block, size_t width,
                double *times_ns) {
    rw_block one = *block;
    one.samples = 1;
    for (size_t k = 0; k < block->samples; k++, one.y += width) {
        const long long start_ns = now_ns();
        if (run) run(filter, &one);
        times_ns[k] = (double)(now_ns() - start_ns);
    }
}
