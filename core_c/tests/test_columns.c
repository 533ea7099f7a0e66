#include "check.h"
#include "ridewatch/columns.h"

int main(void) {
    const double values[4][4] = {{1, NAN, NAN, 0.1}, {3, 2, NAN, 0.1}, {1, NAN, NAN, 0.1}, {3, -4, NAN, 0.1}};
    const double due[RW_COLUMN_STATISTICS][4] = {
        {0, 2, 4, 0}, {2, -1, NAN, 0.1}, {1, 3, NAN, 0}, {1, -4, NAN, 0.1}, {3, 2, NAN, 0.1}};
    double out[RW_COLUMN_STATISTICS * 4];
    CHECK(rw_column_statistics((const double *)values, 4, 4, out) == RW_OK);
    for (int row = 0; row < RW_COLUMN_STATISTICS; row++)
        for (int i = 0; i < 4; i++)
            CHECK(isnan(due[row][i]) ? isnan(out[4 * row + i]) : is_close(out[4 * row + i], due[row][i]));
    CHECK(rw_column_statistics(NULL, 4, 4, out) == RW_BAD_ARGUMENT);
    return 0;
}
