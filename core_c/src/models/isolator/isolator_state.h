/* What the isolator's model and its stepping share. */
#ifndef RIDEWATCH_ISOLATOR_STATE_H
#define RIDEWATCH_ISOLATOR_STATE_H

#include "isolator_motion.h"
#include "isolator_sphere.h"
#include "ridewatch/isolator.h"
#include "ridewatch/unscented.h"

/* FRICTION is a multiple of the design's; offsets are shares of the design load. RADIUS is the share by which
 * the pendulum is longer than designed. FLATNESS is the share that is missing of the terms that the sphere
 * adds to the law of small slopes: a real pad neither sits at one point nor turns freely. */
enum { FRICTION, SHARE, FRICTION_RATE, SHARE_RATE, OFFSET_X, OFFSET_Y, RADIUS, FLATNESS, STATES };
/* The states from OFFSET_X on are lasting errors of the balance. */
enum { BIASES = STATES - OFFSET_X };
/* The balances of forces: of the whole bearing, and with a slider sensor of each surface. */
enum { WHOLE, FIRST, SECOND, BALANCES };
enum { SHARE_OUTPUT = BALANCES, OUTPUTS };
/* Friction pulls along the motion, so what is left across it shows the biases. Nothing else may: friction
 * that follows the load or the orbit would pass for one. */
enum { ACROSS = BALANCES, MEASUREMENTS };

/* Relative to the design's friction. Heat bends its course within a second or so, which sets the rate's
 * noise; and from rest to fast sliding it about doubles, mostly below HALF_EFFECT_M_S. */
#define PRIOR_SIGMA ((rw_real)0.3)
#define RATE_SIGMA_PER_S ((rw_real)0.1)
#define RATE_MEMORY_S ((rw_real)0.7)
#define RATE_NOISE_PER_S3 ((rw_real)1e-3)
#define SPEED_EFFECT ((rw_real)0.5)
#define HALF_EFFECT_M_S ((rw_real)0.03)
#define TREND_S ((rw_real)0.1)
#define BALANCE_ERROR ((rw_real)0.002)
/* Standard uncertainties. A radius has a tolerance, and the law of small slopes lies two of them from the
 * sphere. No one number tells how a real pad departs from it, so a part of the steep terms stays unknown. */
#define RADIUS_ERROR ((rw_real)0.01)
#define FLATNESS_SIGMA ((rw_real)0.5)
#define STEEP_SLOPE_ERROR ((rw_real)0.2)
#define MODEL_ERROR_S ((rw_real)4) /* They return with each swing, so only many swings average them. */
/* Surfaces of one make differ by about this much; the floor lets a sensor see a hinge seize. */
#define SURFACE_SCATTER ((rw_real)0.15)
#define LEAST_SHARE_SCALE ((rw_real)0.05)
/* Of the load cells, in multiples of their noise. */
#define OFFSET_SIGMA ((rw_real)2)
#define OFFSET_DRIFT_PER_ROOT_S ((rw_real)0.02)
/* Between the friction force and the motion, and how long such an error lasts. */
#define DIRECTION_ERROR_RAD ((rw_real)0.03)
#define DIRECTION_ERROR_S ((rw_real)0.5)

#define NOISE_SIGMAS ((rw_real)4)     /* that noise alone hardly reaches */
#define GATE_SIGMAS ((rw_real)8)      /* A spike, not a quick change of friction. */
#define FASTEST_M_S ((rw_real)5)      /* Beyond any earthquake or test machine: a spike. */
#define LEAST_LOAD ((rw_real)0.02)    /* Of the design load. Below it the bearing lifts off. */
#define LEAST_COSINE ((rw_real)0.7)   /* between the friction force and the motion */
#define MOST_UNEXPLAINED ((rw_real)3) /* times the friction: a larger force that fits no motion is a spike   \
                                       */
#define LONGEST_GAP_S ((rw_real)0.05) /* over which the work is bridged */
enum { GATE_PATIENCE = 2 };           /* Samples: anything longer is no spike. */
enum { LEAST_SWING_PLAYS = 5 };       /* A smaller swing, in lengths of the play, is no cycle. */

typedef struct balance {
    rw_play play;
    rw_real length_m;
    rw_slope slope;
    rw_real force_ratio[2];  /* the horizontal force, less the offsets, over the vertical one */
    rw_real traction[2];     /* the tangential force over the normal one */
    rw_real steep_terms[2];  /* what the sphere adds to the traction of small slopes */
    rw_real along[2];        /* the traction's direction */
    rw_real variance;        /* of the traction's size, but for the horizontal cells' noise */
    rw_real mean_innovation; /* in standard deviations */
    rw_real excess_variance; /* of friction, by which that mean is beyond chance */
} balance;

struct rw_isolator {
    rw_isolator_design design;
    rw_real step_s, weight[2], friction, share, share_variance;
    rw_kalman *filter;
    rw_view view;
    balance balances[BALANCES];
    rw_play motion, unequal; /* as if the surfaces' frictions differed by their scatter */
    rw_real across_gains[BIASES], across_variance;
    rw_real load_ratio, speed_trend, speed_change, latest[OUTPUTS];
    rw_real position_m[2], position_age_s, friction_N[2], friction_age_s;
    bool has_slider, leading_was_seen;
    rw_cycles cycles;
    rw_isolator_tally tally;
};

#endif
