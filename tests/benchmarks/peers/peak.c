/* Independent multiply-adds in the widest vectors: the most that this core can do. */
#include <stddef.h>

#if defined(__AVX512F__)
typedef double vector __attribute__((vector_size(64)));
#elif defined(__AVX__)
typedef double vector __attribute__((vector_size(32)));
#else
typedef double vector __attribute__((vector_size(16)));
#endif
enum { CHAINS = 12 };

/* Returns the operations done. */
size_t run(size_t rounds) {
    static volatile vector seed;
    const vector factor = seed + 0.5, term = seed + 1;
    vector sums[CHAINS];
    for (int i = 0; i < CHAINS; i++) sums[i] = seed + (double)i;
    for (size_t k = 0; k < rounds; k++)
        for (int i = 0; i < CHAINS; i++) sums[i] = sums[i] * factor + term;
    for (int i = 0; i < CHAINS; i++) seed = sums[i];
    return 2 * rounds * CHAINS * sizeof(vector) / sizeof(double);
}
