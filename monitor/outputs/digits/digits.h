/* Rows of numbers as CSV text. It is what printf's %.*g gives, several times sooner. */
#ifndef RIDEWATCH_DIGITS_H
#define RIDEWATCH_DIGITS_H

#include <stddef.h>
#include <stdint.h>

enum { CSV_MOST_DIGITS = 17, CSV_CELL_BYTES = 32 };

/* Gives the length of the text, which needs CSV_CELL_BYTES of room for each value. NaN is an empty cell.
 * `digits` has each column's significant digits, from 1 to CSV_MOST_DIGITS. */
size_t csv_format(char *text, const double *values, size_t rows, size_t columns, const uint8_t *digits);

#endif
