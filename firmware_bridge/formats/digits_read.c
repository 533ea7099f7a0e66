#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "digits.h"
#include "tens.h"

enum { MOST_FIGURES = 19, MOST_EXPONENT_FIGURES = 4 };

/* Appends the figures at `text` to `whole`, which wraps if they are too many, and gives their end. */
static const char *read_figures(const char *text, uint64_t *whole) {
    for (; *text >= '0' && *text <= '9'; text++) *whole = 10 * *whole + (uint64_t)(*text - '0');
    return text;
}

/* Two exact operands give a correctly rounded result (Clinger, 1990). */
static double scale(uint64_t whole, int power) {
    if (whole <= UINT64_C(1) << 53 && abs(power) <= LARGEST_POWER)
        return power < 0 ? (double)(int64_t)whole / TENS[-power] : (double)(int64_t)whole * TENS[power];
    char text[2 * CSV_CELL_BYTES]; /* without a decimal point, so no locale matters */
    snprintf(text, sizeof text, "%" PRIu64 "e%d", whole, power);
    return strtod(text, NULL);
}

/* Gives the number's end, or NULL. */
static const char *read_number(const char *text, char decimal, double *value) {
    const bool negative = *text == '-';
    const char *const first = text + (negative || *text == '+');
    uint64_t whole = 0;
    text = read_figures(first, &whole);
    ptrdiff_t figures = text - first, decimals = 0;
    if (*text == decimal) {
        const char *const fraction = text + 1;
        text = read_figures(fraction, &whole);
        figures += decimals = text - fraction;
    }
    if (!figures || figures > MOST_FIGURES) return NULL;
    int power = -(int)decimals;
    if (*text == 'e' || *text == 'E') {
        const bool falls = *++text == '-';
        const char *const start = text + (falls || *text == '+');
        uint64_t exponent = 0;
        text = read_figures(start, &exponent);
        if (text == start || text - start > MOST_EXPONENT_FIGURES) return NULL;
        power += falls ? -(int)exponent : (int)exponent;
    }
    *value = scale(whole, power) * (negative ? -1 : 1);
    return text;
}

bool csv_parse(const char *text, char separator, char decimal, const bool *wanted, size_t columns,
               size_t rows, double *values) {
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column++, text++) {
            const char end = column + 1 < columns ? separator : '\n';
            if (!column && (*text == end || *text == '#')) return false;
            if (!wanted[column])
                while (*text && *text != separator && *text != '\n' && *text != '"') text++;
            else if (*text == end) *values++ = NAN;
            else text = read_number(text, decimal, values++);
            if (!text || *text != end) return false;
        }
    return !*text;
}
