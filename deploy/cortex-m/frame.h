/* The encoder for ridewatch's serial frame, version 1. It stands alone: copy it into any firmware. */
#ifndef FRAME_H
#define FRAME_H

#include <stddef.h>
#include <stdint.h>

#define FRAME_BYTES(values) (26 + 5 * (values))
/* More would pass the 2048 bytes that a payload may have. */
#define FRAME_MOST_VALUES 406

/* Writes FRAME_BYTES(count) bytes and gives that number, or gives 0 if there are too many values or too
 * little room. `sequence` rises by one a frame, and NaN marks a missing value. */
size_t frame_encode(uint8_t *frame, size_t room, uint16_t sequence, uint64_t time_us, const float *values,
                    size_t count);

#endif
