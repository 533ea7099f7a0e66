/* The spectral matrix of the model at one frequency, and its slopes by the parameters. */
#ifndef RIDEWATCH_SPECTRAL_MODEL_H
#define RIDEWATCH_SPECTRAL_MODEL_H

#include "ridewatch/spectral_fit.h"
#include "support.h"

enum { SENSORS = RW_SPECTRAL_SENSORS };

/* The language's own complex product checks for infinities, which makes it several times slower. */
typedef struct phasor {
    double re, im;
} phasor;

typedef struct by_sensor {
    phasor at[SENSORS];
} by_sensor;

/* Hermitian: only the lower triangle is kept up. */
typedef struct spectral_matrix {
    phasor at[SENSORS][SENSORS];
} spectral_matrix;

static inline phasor times(phasor a, phasor b) {
    return (phasor){a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
static inline phasor scaled(phasor a, double factor) { return (phasor){factor * a.re, factor * a.im}; }
static inline phasor conjugate(phasor a) { return (phasor){a.re, -a.im}; }
static inline double squared(phasor a) { return a.re * a.re + a.im * a.im; }
static inline phasor inverse(phasor a) { return scaled(conjugate(a), 1 / squared(a)); }
static inline void add(phasor *sum, phasor a) { sum->re += a.re, sum->im += a.im; }

typedef struct rw_spectral_model {
    rw_spectral_design design;
    double *gain, delay_scale; /* at the present parameters */
    phasor *Z, *term_slope, *input_phase;
    size_t *columns;
    bool *row_used;
    by_sensor *by_row;    /* G: what the sensors read for a unit of each equation's force */
    by_sensor *by_input;  /* G times the input's column of Z */
    by_sensor *by_source; /* H */
    by_sensor *cross;     /* the cross-spectra of each coordinate and input with the sensors */
    by_sensor *change;    /* of Z with one parameter, times `cross` */
} rw_spectral_model;

void rw_spectral_model_lay_out(rw_spectral_model *model, rw_arena *arena, const rw_spectral_design *design);
void rw_spectral_model_set(rw_spectral_model *model, const double *parameters);

/* `node` 0 is the bin below the first. Writes S and its slope by each fitted parameter,
 * and the first column of H. */
void rw_spectral_model_at(rw_spectral_model *model, const double *parameters, size_t node,
                          spectral_matrix *matrices, by_sensor *first_source);

#endif
