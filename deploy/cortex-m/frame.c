#include "frame.h"

enum { SYNC = 0xA55A, VERSION = 1, HEADER_BYTES = 6, CRC_BYTES = 4 };
/* msgpack's tags. */
enum { ARRAY_OF_3 = 0x93, FLOAT32 = 0xCA, UINT16 = 0xCD, UINT64 = 0xCF, ARRAY16 = 0xDC };

static uint8_t *big_endian(uint8_t *to, uint64_t value, int bytes) {
    while (bytes--) *to++ = (uint8_t)(value >> 8 * bytes);
    return to;
}

static uint8_t *little_endian(uint8_t *to, uint32_t value, int bytes) {
    for (; bytes--; value >>= 8) *to++ = (uint8_t)value;
    return to;
}

static uint8_t *tagged(uint8_t *to, uint8_t tag, uint64_t value, int bytes) {
    *to = tag;
    return big_endian(to + 1, value, bytes);
}

/* As in zlib. */
static uint32_t crc32(const uint8_t *from, const uint8_t *end) {
    uint32_t crc = UINT32_MAX;
    while (from < end) {
        crc ^= *from++;
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xEDB88320u : 0);
    }
    return ~crc;
}

size_t frame_encode(uint8_t *frame, size_t room, uint16_t sequence, uint64_t time_us, const float *values,
                    size_t count) {
    if (count > FRAME_MOST_VALUES || room < FRAME_BYTES(count)) return 0;
    const uint32_t length = (uint32_t)(FRAME_BYTES(count) - HEADER_BYTES - CRC_BYTES);
    uint8_t *to = big_endian(frame, SYNC, 2);
    *to++ = VERSION;
    to = little_endian(to, length, 2);
    *to++ = (uint8_t) ~(VERSION + length + (length >> 8));
    *to++ = ARRAY_OF_3;
    to = tagged(to, UINT16, sequence, 2);
    to = tagged(to, UINT64, time_us, 8);
    to = tagged(to, ARRAY16, count, 2);
    for (size_t i = 0; i < count; i++) {
        const union {
            float value;
            uint32_t bits;
        } real = {values[i]};
        to = tagged(to, FLOAT32, real.bits, 4);
    }
    return (size_t)(little_endian(to, crc32(frame, to), CRC_BYTES) - frame);
}
