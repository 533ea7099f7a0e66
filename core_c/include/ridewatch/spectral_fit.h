/* How well a linear mechanical model, shaken at random, explains the spectra of its sensors.
 *
 * At each frequency, with s = 2 pi i f, the coordinates q, inputs u and readings y obey
 *     [0]          [q]
 *     [y] = Z(s)   [u],    Z(s) = sum over the terms of  g s^order / (1 + g lag s)  times the term's entries,
 * where g = exp(exponents . parameters). Each input is a delayed copy of one source, and the sources are
 * independent, so the readings have the spectral matrix S = H diag(source powers) H*. A Fourier coefficient
 * of the readings is taken to follow Student's distribution with that matrix: Whittle's likelihood, made
 * robust. The result is the log-likelihood's gradient and Fisher's information, for one Gauss-Newton step.
 *
 * Coordinates are eliminated in their order without pivoting, so put the wheelsets first and the body last.
 * S is badly conditioned, so this computes in double whatever rw_real is. A complex number is two doubles. */
#ifndef RIDEWATCH_SPECTRAL_FIT_H
#define RIDEWATCH_SPECTRAL_FIT_H

#include "ridewatch/common.h"

/* A model with fewer leaves the last ones absent. */
#define RW_SPECTRAL_SENSORS 5

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rw_spectral_fit rw_spectral_fit;

/* The tables are borrowed, and must outlive the fit. */
typedef struct rw_spectral_design {
    size_t coordinates, inputs, sources, terms, bins;
    size_t parameters, fitted; /* The first `fitted` are estimated, and the others known. */
    double first_hz, step_hz;  /* Of the bins, which are those of a Hann window. first_hz > step_hz. */
    double degrees_of_freedom; /* Student's. The fewer, the less an outlier weighs. */
    double incoherent_share;   /* Of each sensor's own power: added to its noise. */
    const int32_t *term_order; /* terms: 0, 1 or 2 */
    const double *term_lag_s;  /* terms */
    const double *term_exponents;          /* terms x parameters */
    const int32_t *term_start;             /* terms + 1: where each one's entries begin */
    const int32_t *entry_row;              /* coordinates, then sensors */
    const int32_t *entry_column;           /* coordinates, then inputs */
    const double *entry_value;
    const int32_t *input_source;           /* inputs */
    const double *input_delay_s;           /* inputs: times exp(delay_exponents . parameters) */
    const double *delay_exponents;         /* parameters */
    const double *log_power;               /* (bins + 2) x sources x parameters, from one bin lower */
} rw_spectral_design;

/* Fourier coefficients, scaled so that their mean square is the spectral density.
 * A bin that holds a NaN is left out. */
typedef struct rw_spectral_data {
    size_t windows;
    const double *readings; /* bins x windows x RW_SPECTRAL_SENSORS, complex */
    const double *known;    /* bins x windows, complex: a measured part of source 0, which is taken out */
    bool present[RW_SPECTRAL_SENSORS];
} rw_spectral_data;

rw_status rw_spectral_fit_size(const rw_spectral_design *design, size_t *bytes);
rw_status rw_spectral_fit_init(void *memory, size_t bytes, const rw_spectral_design *design,
                               rw_spectral_fit **fit);

/* Writes `gradient` (fitted) and `information` (fitted x fitted).
 * RW_RECOVERED if bins were left out because S was not positive and finite. */
rw_status rw_spectral_fit_score(rw_spectral_fit *fit, const double *parameters, const rw_spectral_data *data,
                                double *gradient, double *information);

#ifdef __cplusplus
}
#endif
#endif
