/* Takes signals out of CAN frames, by tables that can_decoder.py compiles from a DBC. */
#ifndef RIDEWATCH_UNPACK_H
#define RIDEWATCH_UNPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t byte;  /* Where the 64-bit word that holds the signal starts: below 64. */
    uint8_t above; /* Bits above the signal in that word. */
    uint8_t bits;  /* 1 to 64. */
    bool big_endian, is_signed, is_float;
    uint64_t largest; /* Bit patterns above this mean "not available", */
    double missing;   /* and so does this raw value. */
    double scale, offset;
} can_field;

typedef struct {
    can_field field;
    const double *values; /* The frame is taken only if the raw field has one of these. */
    size_t count;
    bool is_check; /* Any other value is unknown to the DBC, and is counted. */
} can_selector;

typedef struct {
    uint32_t key, mask; /* A frame belongs here if its key, masked, equals `key`. */
    size_t length;
    const can_field *fields, *time; /* `time` is NULL to use the frame's stamp. */
    const can_selector *selectors;
    size_t field_count, selector_count;
    int sender; /* The low byte of the last frame's key, or -1. */
} can_stream;

typedef struct {
    can_stream *streams;
    size_t stream_count, width;
    intptr_t *stream; /* The outputs, with room for every row that the frames can give. */
    double *time_s, *values;
    size_t short_frames, unknown_multiplexers, sender_changes;
    bool has_counted; /* Set with any count; the caller resets both. */
} can_unpacker;

/* Returns the number of rows written. `payloads` holds the frames' data end to end. */
size_t can_unpack(can_unpacker *self, size_t frames, const double *stamps_s, const uint32_t *keys,
                  const uint8_t *lengths, const uint8_t *payloads);

#endif
