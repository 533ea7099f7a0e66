#include <float.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "digits.h"
#include "tens.h"

enum { LEAST_PLAIN_EXPONENT = -4 };
/* Figures are copied at one length, which needs no branch. What is too much is written over later. */
enum { COPIED = DBL_DIG + 1 };
#define TEN(a) a "0" a "1" a "2" a "3" a "4" a "5" a "6" a "7" a "8" a "9"
static const char PAIRS[] =
    TEN("0") TEN("1") TEN("2") TEN("3") TEN("4") TEN("5") TEN("6") TEN("7") TEN("8") TEN("9");

/* Rounds a positive number to `whole`, of that many digits, of which the first counts 10^exponent.
 * False if one rounded product cannot decide that. */
static bool round_quickly(double size, int digits, uint64_t *whole, int *exponent) {
    if (digits > DBL_DIG || !isnormal(size)) return false;
    uint64_t bits;
    memcpy(&bits, &size, sizeof bits);
    const int binary_exponent = (int)(bits >> (DBL_MANT_DIG - 1)) - (DBL_MAX_EXP - 1);
    /* By log10(2): right, or one too small. The offset makes the cast round down. */
    *exponent = (int)(binary_exponent * 0.30102999566398120 + DBL_MAX_EXP) - DBL_MAX_EXP;
    for (;; ++*exponent) {
        const int shift = digits - 1 - *exponent;
        if (shift > LARGEST_POWER || shift < -LARGEST_POWER) return false;
        const double scaled = shift < 0 ? size / TENS[-shift] : size * TENS[shift];
        *whole = (uint64_t)(int64_t)scaled;
        const double past_half = scaled - (double)(int64_t)*whole - 0.5;
        if (fabs(past_half) <= scaled * DBL_EPSILON) return false;
        *whole += past_half > 0;
        if ((double)(int64_t)*whole < TENS[digits]) return true;
    }
}

static char *write_slowly(char *text, double value, int digits) {
    const int length = snprintf(text, CSV_CELL_BYTES, "%.*g", digits, value);
    char *const comma = memchr(text, ',', (size_t)length); /* from the locale of a program that embeds us */
    if (comma) *comma = '.';
    return text + length;
}

static char *write_number(char *text, double value, int digits) {
    uint64_t whole = 0;
    int exponent = 0;
    if (value != 0 && !round_quickly(fabs(value), digits, &whole, &exponent))
        return write_slowly(text, value, digits);
    char figures[2 * COPIED] = {0};
    int at = digits;
    for (; at >= 2; whole /= 100) memcpy(figures + (at -= 2), PAIRS + 2 * (whole % 100), 2);
    if (at) figures[0] = (char)('0' + whole);
    int count = digits;
    while (count > 1 && figures[count - 1] == '0') count--;

    const bool plain = exponent >= LEAST_PLAIN_EXPONENT && exponent < digits;
    const int before_point = plain ? exponent + 1 : 1;
    *text = '-';
    text += signbit(value) != 0;
    if (before_point <= 0) {
        memcpy(text, "0.000", 1 - LEAST_PLAIN_EXPONENT);
        text = (char *)memcpy(text + 2 - before_point, figures, COPIED) + count;
    } else {
        text = (char *)memcpy(text, figures, COPIED) + before_point;
        *text = '.';
        if (count > before_point)
            text = (char *)memcpy(text + 1, figures + before_point, COPIED) + count - before_point;
    }
    if (plain) return text;
    const int power = exponent < 0 ? -exponent : exponent;
    const char tail[] = {'e', exponent < 0 ? '-' : '+', (char)('0' + power / 10), (char)('0' + power % 10)};
    return (char *)memcpy(text, tail, sizeof tail) + sizeof tail;
}

size_t csv_format(char *text, const double *values, size_t rows, size_t columns, const uint8_t *digits) {
    char *end = text;
    for (size_t row = 0; row < rows; row++)
        for (size_t column = 0; column < columns; column++, values++) {
            if (!isnan(*values)) end = write_number(end, *values, digits[column]);
            *end++ = column + 1 < columns ? ',' : '\n';
        }
    return (size_t)(end - text);
}
