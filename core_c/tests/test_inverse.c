#include "check.h"
#include "ridewatch/inverse.h"

enum { MOST = 37 };

int main(void) {
    static rw_real matrix[MOST * MOST], inverse[MOST * MOST];
    static unsigned char memory[1 << 16];
    uint32_t seed = 1;
    size_t bytes;
    for (size_t n = 1; n <= MOST; n++) {
        /* The large elements lie off the diagonal, so rows must be swapped. */
        fill_random(&seed, matrix, n * n, 0.1);
        for (size_t i = 0; i < n; i++) matrix[i * n + (i + 5) % n] += 2;
        CHECK(rw_inverse_size(n, &bytes) == RW_OK && bytes <= sizeof memory);
        CHECK(rw_inverse(memory, bytes, n, matrix, inverse) == RW_OK);
        for (size_t i = 0; i < n; i++)
            for (size_t j = 0; j < n; j++) {
                double sum = 0;
                for (size_t k = 0; k < n; k++) sum += matrix[i * n + k] * inverse[k * n + j];
                CHECK_CLOSE(sum, i == j);
            }
    }
    const rw_real singular[] = {1, 2, 2, 4};
    CHECK(rw_inverse(memory, sizeof memory, 2, singular, inverse) == RW_BAD_ARGUMENT);
    CHECK(rw_inverse(memory, 8, 2, singular, inverse) == RW_TOO_LITTLE_MEMORY);
    return 0;
}
