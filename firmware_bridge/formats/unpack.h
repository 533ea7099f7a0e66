/* Takes signals out of CAN frames, by tables that can/decoder.py compiles from a DBC. */
#ifndef RIDEWATCH_UNPACK_H
#define RIDEWATCH_UNPACK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    double low, high; /* Both belong to it. */
} can_span;

typedef struct can_field {
    uint8_t byte;         /* Where the 64-bit word that holds the signal starts: below 64. */
    uint8_t above;        /* Bits above the signal in that word. */
    uint8_t bits;         /* 1 to 64. */
    uint8_t frame_length; /* The shortest frame that holds it and its sign. */
    bool big_endian, is_signed, is_float;
    can_span valid;      /* Raw values outside this mean "no data", */
    const double *codes; /* and so do these. */
    size_t code_count;
    can_span expected; /* Valid raw values outside this are counted. */
    double scale, offset;
    const struct can_field *sign; /* 1 where the value is negative, else 0; or NULL. */
} can_field;

typedef struct {
    can_field field;
    const can_span *pages, *known; /* Raw values for which the frame is taken, and all that the DBC has. */
    size_t page_count, known_count;
} can_selector;

typedef struct {
    uint32_t key, mask;             /* A frame belongs here if its key, masked, equals `key`. */
    size_t least_length;            /* Holds the selectors, the time and at least one field. */
    const can_field *fields, *time; /* `time` is NULL to use the frame's stamp. */
    const can_selector *selectors;  /* The outermost multiplexer first. */
    size_t field_count, selector_count;
    int sender; /* The low byte of the last frame's key, or -1. */
} can_stream;

typedef struct {
    can_stream *streams;
    size_t stream_count, width;
    intptr_t *stream; /* The outputs, with room for every row that the frames can give. */
    double *time_s, *values;
    size_t short_frames, unknown_multiplexers, sender_changes, out_of_range;
    bool has_counted; /* Set with any count; the caller resets both. */
} can_unpacker;

/* Returns the number of rows written. `payloads` holds the frames' data end to end. */
size_t can_unpack(can_unpacker *self, size_t frames, const double *stamps_s, const uint32_t *keys,
                  const uint8_t *lengths, const uint8_t *payloads);

#endif
