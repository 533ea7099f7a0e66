#include "unpack.h"

#include <math.h>
#include <string.h>

enum { LONGEST_FRAME = 64, WORD = 8 };

static uint64_t word_at(const uint8_t *at, bool big_endian) {
    uint64_t word = 0;
    if (big_endian) {
        for (int i = 0; i < WORD; i++) word = word << 8 | at[i];
    } else {
        for (int i = 0; i < WORD; i++) word |= (uint64_t)at[i] << 8 * i;
    }
    return word;
}

static double raw_value(const can_field *field, const uint8_t *data) {
    const uint64_t bits = word_at(data + field->byte, field->big_endian) << field->above >> (64 - field->bits);
    if (field->is_float) {
        const union { uint32_t bits; float value; } single = {(uint32_t)bits};
        const union { uint64_t bits; double value; } wide = {bits};
        return field->bits == 32 ? single.value : wide.value;
    }
    if (field->is_signed && bits >> (field->bits - 1)) {
        return -(double)((~bits + 1) & UINT64_MAX >> (64 - field->bits));
    }
    return (double)bits;
}

static bool is_within(const can_span *spans, size_t count, double raw) {
    for (size_t i = 0; i < count; i++) {
        if (raw >= spans[i].low && raw <= spans[i].high) return true;
    }
    return false;
}

static double value_of(const can_field *field, const uint8_t *data, bool *out_of_range) {
    const double raw = raw_value(field, data), value = raw * field->scale + field->offset;
    if (!is_within(&field->valid, 1, raw) || !isfinite(value)) return NAN;
    for (size_t i = 0; i < field->code_count; i++) {
        if (raw == field->codes[i]) return NAN;
    }
    *out_of_range |= !is_within(&field->expected, 1, raw);
    if (!field->sign) return value;
    const double sign = value_of(field->sign, data, out_of_range);
    return sign == 0 ? value : sign == 1 ? -value : NAN;
}

/* A multiplexer that lies beyond a short frame is left to the test of the frame's length. */
static bool is_selected(const can_stream *stream, const uint8_t *data, size_t length, bool *unknown) {
    for (size_t i = 0; i < stream->selector_count; i++) {
        const can_selector *selector = &stream->selectors[i];
        if (length < selector->field.frame_length) break;
        const double raw = raw_value(&selector->field, data);
        if (!is_within(selector->pages, selector->page_count, raw)) {
            *unknown |= !is_within(selector->known, selector->known_count, raw);
            return false;
        }
    }
    return true;
}

size_t can_unpack(can_unpacker *self, size_t frames, const double *stamps_s, const uint32_t *keys,
                  const uint8_t *lengths, const uint8_t *payloads) {
    uint8_t data[LONGEST_FRAME + WORD] = {0}; /* A signal's word may reach past its frame. */
    size_t rows = 0;
    for (size_t frame = 0; frame < frames; payloads += lengths[frame++]) {
        bool is_short = false, unknown = false, other_sender = false, out_of_range = false;
        const size_t length = lengths[frame] < LONGEST_FRAME ? lengths[frame] : LONGEST_FRAME;
        memcpy(data, payloads, length);
        for (size_t place = 0; place < self->stream_count; place++) {
            can_stream *stream = &self->streams[place];
            if ((keys[frame] & stream->mask) != stream->key) continue;
            if (!is_selected(stream, data, length, &unknown)) continue;
            is_short |= length < stream->least_length;
            if (length < stream->least_length) continue;
            const int sender = (int)(keys[frame] & 0xFF);
            other_sender |= stream->sender >= 0 && stream->sender != sender;
            stream->sender = sender;
            double *row = self->values + rows * self->width;
            for (size_t i = 0; i < self->width; i++) {
                row[i] = NAN;
                if (i >= stream->field_count) continue;
                if (length < stream->fields[i].frame_length) is_short = true;
                else row[i] = value_of(&stream->fields[i], data, &out_of_range);
            }
            self->time_s[rows] = stream->time ? value_of(stream->time, data, &out_of_range) : stamps_s[frame];
            self->stream[rows++] = (intptr_t)place;
        }
        self->short_frames += is_short;
        self->unknown_multiplexers += unknown;
        self->sender_changes += other_sender;
        self->out_of_range += out_of_range;
        self->has_counted |= is_short || unknown || other_sender || out_of_range;
    }
    return rows;
}
