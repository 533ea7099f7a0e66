/* The time loop of the simulated rail vehicle. SI units; x forward, y left, z
 * up.
 *
 * A body has six coordinates (x, y, z, roll, pitch, yaw), measured from its
 * static position in a frame that follows the design line of the track at the
 * body's own place. Bodies 0 to 3 are the wheelsets; their pitch is the spin
 * beyond plain rolling. The car body's bending modes follow the last body's
 * coordinates. The caller owns all memory.
 */
#ifndef RIDEWATCH_PLANT_H
#define RIDEWATCH_PLANT_H

#define PLANT_WHEELSETS 4
#define PLANT_MOST_BODIES 32
#define PLANT_MOST_MODES 12
#define PLANT_MOST_COORDINATES 204 /* six a body, and the modes */
#define PLANT_MOST_DAMPERS 128     /* the sheet's, and two for each air spring */

/* One row of a contact table: a wheel shifted outward on its rail. */
typedef struct {
    double rise;       /* the height at which the wheel just touches */
    double arm;        /* from the wheelset's centre to the patch, along the axle */
    double radius;     /* of rolling */
    double slope;      /* tangent of the contact angle */
    double compliance; /* Hertz: approach = compliance * N^(2/3) */
    double f11, f22;   /* Kalker's coefficients over N^(2/3) */
    double f23;        /* and over N */
} plant_patch;

typedef struct {
    const plant_patch *tread, *flange;
    int rows;
    double first_shift, shift_step;
    double radius, half_spacing, track_stiffness, track_damping, friction, static_load;
} plant_contact;

/* Where one rail lies, and its slopes along the track. */
typedef struct {
    double y, z, y_slope, z_slope;
    double roughness_rate; /* how fast short waves lift the wheel */
} plant_rail;

/* The stretch of a spring or damper is the sum of lever * coordinate. */
typedef struct {
    int coordinate[6];
    double lever[6];
    double mode_lever[PLANT_MOST_MODES];
    double stiffness, damping; /* side by side in an element, in series in a damper */
    double knee, slope_above_knee; /* the speed at the blow-off point, and the share of damping past it */
} plant_link;

/* A damper's state at one step: factors on its whole curve and on its blow-off point, and its backlash. */
typedef struct {
    double health, blow_off, free_play_mm;
} plant_wear;

typedef struct {
    int bodies, modes, element_count, damper_count, gauge_count;
    const plant_link *elements, *dampers;
    const plant_link *gauges; /* carry no force; their stretch is recorded */
    const double *inertia;    /* of each coordinate */
    const double *preload;    /* weight and static spring forces on each coordinate */
    const double *centres;    /* x, y, z of each body; x counts from the first wheelset */
    const double *mobility;   /* (M / gain + C + gain K)^-1 */
    const double *impedances; /* the inverse of each wheelset's 6 x 6 block of the
                                 mobility */
    int bogie[PLANT_WHEELSETS]; /* the body that carries each wheelset's axle boxes and drive */
    int car;
    double gravity;
    double drive_rad_s; /* the bandwidth with which the drive holds the speed
                           profile */
    double gain;        /* a state is its known part + gain * its rate */
    double memory;      /* the share of an infinitely fast mode that survives a step */
    plant_contact contact;
} plant_model;

/* Cubic B-spline coefficients of the track. The second derivative of `bend` is
 * the curvature. */
typedef struct {
    double level, alignment, cross_level, gauge, bend, cant_sine;
} plant_node;

/* The nodes reach two spacings beyond every place that a body visits. */
typedef struct {
    const plant_node *nodes;
    double first_place, spacing;
} plant_track;

/* The first wheelset's motion at one step. `share` fades the track in before
 * the run. */
typedef struct {
    double place, speed, acceleration, share;
} plant_motion;

/* How far the short waves of rail and wheel lift each wheel (left, right) at one step. */
typedef struct {
    double rise[PLANT_WHEELSETS][2], rate[PLANT_WHEELSETS][2];
} plant_roughness;

typedef struct {
    double known, carried;
} plant_history;

/* All zeros is a vehicle at rest in its static position. */
typedef struct {
    plant_history position[PLANT_MOST_COORDINATES], velocity[PLANT_MOST_COORDINATES];
    plant_history bushing[PLANT_MOST_DAMPERS]; /* its stiffness times its stretch, free play included */
    double last_velocity[PLANT_MOST_COORDINATES], velocity_guess[PLANT_MOST_COORDINATES];
    double contact_load[PLANT_WHEELSETS][6]; /* of both rails on each wheelset, at the last step */
    int wheelset_at_fault;
} plant_state;

typedef enum { PLANT_ON_TRACK, PLANT_DERAILED, PLANT_SLIDING } plant_status;

/* In the body's own axes. */
typedef struct {
    double specific_force[3], angular_acceleration[3], turn_rate[3];
} plant_body_signals;

typedef struct {
    double deflection, rate, acceleration;
} plant_mode_signals;

typedef struct {
    double lateral, vertical;
} plant_wheel_load;

typedef struct {
    plant_wheel_load wheel_force[2]; /* Y and Q, left and right */
    double y, z, roll, yaw;
} plant_wheelset_signals;

/* Takes `steps` steps, and stores in `taken` how many succeeded. `wear` has a row a step and a column a
 * damper. `out` gets a row a step: the signals of each body, of each mode and of each wheelset, then each
 * damper's force and each gauge's stretch. */
plant_status plant_run(const plant_model *model, const plant_track *track, const plant_motion *motion,
                       const plant_roughness *roughness, const plant_wear *wear, int steps,
                       plant_state *state, double *out, int *taken);

typedef struct {
    double speed;
    double position[6];
    double velocity[6]; /* with travel and spin */
    double change[6];   /* of the velocity since the last step */
} plant_wheelset;

/* A force on a wheelset along one direction at a contact patch. */
typedef struct {
    double row[6]; /* the direction, then its moment about the wheelset's centre */
    double force;
    double damping, stiffness; /* how the force falls with motion along the row */
} plant_force;

/* The forces of one rail on its wheel (`side` 1 is left, -1 right): normal,
 * longitudinal and lateral for each patch that touches. Returns how many of the
 * six `forces` were written, or -1 if the wheel has left the rail. */
int plant_wheel_forces(const plant_contact *contact, double side, const plant_rail *rail,
                       const plant_wheelset *wheelset, plant_force *forces);

#endif
