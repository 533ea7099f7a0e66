/* Rows of numbers as CSV text. The results are those of printf's %.*g and of strtod, several times sooner. */
#ifndef RIDEWATCH_DIGITS_H
#define RIDEWATCH_DIGITS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CSV_MOST_DIGITS = 17, CSV_CELL_BYTES = 32 };

/* Gives the length of the text, which needs CSV_CELL_BYTES of room for each value. NaN is an empty cell.
 * `digits` has each column's significant digits, from 1 to CSV_MOST_DIGITS. */
size_t csv_format(char *text, const double *values, size_t rows, size_t columns, const uint8_t *digits);

/* Reads the wanted columns of `rows` whole lines, after which the text ends in a zero. An empty cell is NaN.
 * False for a quote, a comment, an empty first cell, too few or too many cells, or a wanted cell that is
 * not a plain number of at most 19 figures. */
bool csv_parse(const char *text, char separator, char decimal, const bool *wanted, size_t columns,
               size_t rows, double *values);

#endif
