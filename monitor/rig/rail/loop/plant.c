/* Steps the vehicle with a linearly implicit two-step method of second order, which lies between
 * BDF2 (memory 0) and the trapezoidal rule (memory 1). Each step guesses the velocities, finds the
 * forces left unbalanced, and corrects once: through the constant mobility of the suspension, then
 * through each wheelset's contact, whose creep terms grow without bound as the vehicle stops. */
#include "plant.h"

#include <math.h>
#include <string.h>

enum { X, Y, Z, ROLL, PITCH, YAW, AXES };
enum { BODY_COLUMNS = 9, WHEELSET_COLUMNS = 8, MOST_WHEEL_FORCES = 6 };

/* The drive holds the speed profile against curve resistance, well below the suspension's modes. */
static const double DRIVE_RAD_S = 1.0;
/* A tread that runs this much faster or slower than the vehicle has lost adhesion for good. */
static const double SLIDING_M_S = 10.0;

/* Cubic B-spline weights at one place, for the value and its first three derivatives. */
typedef struct {
    const plant_node *nodes;
    double weight[4][4];
} spline;

#define SAMPLE(at, field, order)                                                                  \
    ((at).weight[order][0] * (at).nodes[0].field + (at).weight[order][1] * (at).nodes[1].field + \
     (at).weight[order][2] * (at).nodes[2].field + (at).weight[order][3] * (at).nodes[3].field)

typedef struct {
    plant_force forces[2][MOST_WHEEL_FORCES];
    int count[2];
} wheelset_contact;

/* What one step works on. */
typedef struct {
    double position[PLANT_MOST_COORDINATES], velocity[PLANT_MOST_COORDINATES];
    /* The same in the car's frame, which is what springs and dampers feel. */
    double joint_position[PLANT_MOST_COORDINATES], joint_velocity[PLANT_MOST_COORDINATES];
    double frame_force[PLANT_MOST_COORDINATES]; /* specific force and angular acceleration */
    double frame_turn[PLANT_MOST_BODIES][3];
    double unbalanced[PLANT_MOST_COORDINATES], correction[PLANT_MOST_COORDINATES];
    plant_rail rails[PLANT_WHEELSETS][2];
    wheelset_contact contacts[PLANT_WHEELSETS];
} scratch;

static spline spline_at(const plant_track *track, const plant_motion *motion, double ahead) {
    const double h = 1 / track->spacing, index = (motion->place + ahead - track->first_place) * h;
    const int node = (int)index;
    const double t = index - node, u = 1 - t;
    const double a = motion->share / 6, b = 3 * a * h, c = 2 * b * h, d = c * h;
    return (spline){
        track->nodes + node - 1,
        {{a * u * u * u, a * (4 + t * t * (3 * t - 6)), a * (4 + u * u * (3 * u - 6)), a * t * t * t},
         {-b * u * u, b * t * (3 * t - 4), -b * u * (3 * u - 4), b * t * t},
         {c * u, c * (3 * t - 2), c * (3 * u - 2), c * t},
         {-d, 3 * d, -3 * d, d}},
    };
}

static void lay_rails(const spline *at, plant_rail rails[2]) {
    for (int wheel = 0; wheel < 2; wheel++) {
        const double half = wheel ? -0.5 : 0.5;
        rails[wheel] = (plant_rail){
            SAMPLE(*at, alignment, 0) + half * SAMPLE(*at, gauge, 0),
            SAMPLE(*at, level, 0) + half * SAMPLE(*at, cross_level, 0),
            SAMPLE(*at, alignment, 1) + half * SAMPLE(*at, gauge, 1),
            SAMPLE(*at, level, 1) + half * SAMPLE(*at, cross_level, 1),
        };
    }
}

/* Finds how each body's frame moves and how it lies in the car's, and the rails under the wheels. */
static void follow_track(const plant_model *model, const plant_track *track, const plant_motion *motion,
                         scratch *work) {
    const double v = motion->speed, a = motion->acceleration, g = model->gravity;
    const double car_x = model->centres[3 * model->car];
    const spline car = spline_at(track, motion, car_x);
    const double bend = SAMPLE(car, bend, 0), heading = SAMPLE(car, bend, 1), car_curve = SAMPLE(car, bend, 2);
    const double cant = SAMPLE(car, cant_sine, 0), cant_rate = v * SAMPLE(car, cant_sine, 1);
    for (int body = 0; body < model->bodies; body++) {
        const double *centre = model->centres + 3 * body;
        const spline at = spline_at(track, motion, centre[X]);
        if (body < PLANT_WHEELSETS) lay_rails(&at, work->rails[body]);
        const double curve = SAMPLE(at, bend, 2), turn = v * curve;
        const double turn_rate = a * curve + v * v * SAMPLE(at, bend, 3);
        const double sine = SAMPLE(at, cant_sine, 0), cosine = sqrt(1 - sine * sine);
        const double ramp = SAMPLE(at, cant_sine, 1);
        const double roll_acceleration = a * ramp + v * v * SAMPLE(at, cant_sine, 2);
        const double force[AXES] = {a - centre[Y] * turn_rate,
                                    v * turn * cosine + g * sine - centre[Z] * roll_acceleration,
                                    g * cosine - v * turn * sine + centre[Y] * roll_acceleration,
                                    roll_acceleration,
                                    turn_rate * sine + turn * v * ramp,
                                    turn_rate * cosine};
        memcpy(work->frame_force + AXES * body, force, sizeof force);
        memcpy(work->frame_turn[body], (const double[]){v * ramp, turn * sine, turn * cosine}, 3 * sizeof(double));

        const double ahead = centre[X] - car_x;
        const double aside = SAMPLE(at, bend, 0) - bend - ahead * heading, yaw = SAMPLE(at, bend, 1) - heading;
        const double aside_rate = v * (yaw - ahead * car_curve), yaw_rate = turn - v * car_curve;
        const double roll = sine - cant, roll_rate = v * ramp - cant_rate;
        const double pitch = yaw * cant, pitch_rate = yaw_rate * cant + yaw * cant_rate;
        const double offset[AXES] = {centre[Z] * pitch - centre[Y] * yaw, aside - centre[Z] * roll,
                                     centre[Y] * roll - aside * cant, roll, pitch, yaw};
        const double rate[AXES] = {centre[Z] * pitch_rate - centre[Y] * yaw_rate,
                                   aside_rate - centre[Z] * roll_rate,
                                   centre[Y] * roll_rate - aside_rate * cant - aside * cant_rate,
                                   roll_rate, pitch_rate, yaw_rate};
        for (int axis = 0, i = AXES * body; axis < AXES; axis++, i++) {
            work->joint_position[i] = work->position[i] + offset[axis];
            work->joint_velocity[i] = work->velocity[i] + rate[axis];
        }
    }
}

static double stretch(const plant_link *link, const double *coordinates) {
    double sum = 0;
    for (int i = 0; i < 6; i++) sum += link->lever[i] * coordinates[link->coordinate[i]];
    return sum;
}

static void pull(const plant_link *link, double force, double *unbalanced) {
    for (int i = 0; i < 6; i++) unbalanced[link->coordinate[i]] -= link->lever[i] * force;
}

/* Solves force = known + gain * stiffness * (rate - piston) = health * curve(piston). */
static double damper_force(const plant_link *damper, double health, double gain, double known, double rate) {
    const double spring = gain * damper->stiffness, damping = health * damper->damping;
    const double locked = known + spring * rate;
    const double beyond_knee = fabs(locked) - (damping + spring) * damper->knee;
    if (beyond_knee <= 0) return locked * damping / (damping + spring);
    const double open = damping * damper->slope_above_knee;
    return copysign(damping * damper->knee + beyond_knee * open / (open + spring), locked);
}

/* Traction and braking share evenly among the axles, and react on the bogies. */
static void drive(const plant_model *model, const plant_motion *motion, scratch *work) {
    double force = 0;
    for (int i = X; i < AXES * model->bodies; i += AXES) {
        const double lead = DRIVE_RAD_S * (DRIVE_RAD_S * work->position[i] + 2 * work->velocity[i]);
        force += model->inertia[i] * (motion->acceleration - lead);
    }
    const double torque = force * model->contact.radius / PLANT_WHEELSETS;
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        work->unbalanced[AXES * wheelset + PITCH] += torque;
        work->unbalanced[AXES * model->bogie[wheelset] + PITCH] -= torque;
    }
}

static plant_status touch_rails(const plant_model *model, double speed, int wheelset, scratch *work) {
    double *unbalanced = work->unbalanced + AXES * wheelset, velocity[AXES];
    memcpy(velocity, work->velocity + AXES * wheelset, sizeof velocity);
    if (fabs(velocity[PITCH]) * model->contact.radius > SLIDING_M_S) return PLANT_SLIDING;
    velocity[X] += speed;
    velocity[PITCH] += speed / model->contact.radius;
    velocity[YAW] += work->frame_turn[wheelset][2];
    const double momentum = model->inertia[AXES * wheelset + PITCH] * velocity[PITCH];
    unbalanced[ROLL] += momentum * velocity[YAW];
    unbalanced[YAW] -= momentum * (velocity[ROLL] + work->frame_turn[wheelset][0]);

    wheelset_contact *contact = &work->contacts[wheelset];
    for (int wheel = 0; wheel < 2; wheel++) {
        contact->count[wheel] =
            plant_wheel_forces(&model->contact, wheel ? -1 : 1, &work->rails[wheelset][wheel], speed,
                               work->position + AXES * wheelset, velocity, contact->forces[wheel]);
        if (contact->count[wheel] < 0) return PLANT_DERAILED;
        for (int k = 0; k < contact->count[wheel]; k++) {
            plant_force *force = &contact->forces[wheel][k];
            force->damping += model->gain * force->stiffness;
            for (int i = 0; i < AXES; i++) unbalanced[i] += force->force * force->row[i];
        }
    }
    return PLANT_ON_TRACK;
}

/* Gaussian elimination in place; the matrix is symmetric and positive, so it needs no pivoting. */
static void solve(double matrix[AXES][AXES], double vector[AXES]) {
    for (int pivot = 0; pivot < AXES; pivot++) {
        matrix[pivot][pivot] = 1 / matrix[pivot][pivot];
        for (int i = pivot + 1; i < AXES; i++) {
            const double factor = matrix[pivot][i] * matrix[pivot][pivot];
            for (int j = i; j < AXES; j++) matrix[i][j] -= factor * matrix[pivot][j];
            vector[i] -= factor * vector[pivot];
        }
    }
    for (int i = AXES - 1; i >= 0; i--) {
        for (int j = i + 1; j < AXES; j++) vector[i] -= matrix[i][j] * vector[j];
        vector[i] *= matrix[i][i];
    }
}

/* Given the correction that a wheelset would take if its contact forces stayed as guessed, finds
 * by how much they change (`reaction`), and writes Y and Q of both wheels. */
static void settle_contact(const double *impedance, const wheelset_contact *contact, const double *free_correction,
                           double reaction[AXES], double out[4]) {
    double matrix[AXES][AXES], correction[AXES] = {0};
    memcpy(matrix, impedance, sizeof matrix);
    for (int i = 0; i < AXES; i++)
        for (int j = 0; j < AXES; j++) correction[i] += matrix[i][j] * free_correction[j];
    for (int wheel = 0; wheel < 2; wheel++)
        for (int k = 0; k < contact->count[wheel]; k++) {
            const plant_force *force = &contact->forces[wheel][k];
            for (int i = 0; i < AXES; i++)
                for (int j = 0; j < AXES; j++) matrix[i][j] += force->damping * force->row[i] * force->row[j];
        }
    solve(matrix, correction);
    memset(reaction, 0, AXES * sizeof *reaction);
    for (int wheel = 0; wheel < 2; wheel++, out += 2) {
        out[0] = out[1] = 0;
        for (int k = 0; k < contact->count[wheel]; k++) {
            const plant_force *force = &contact->forces[wheel][k];
            double change = 0;
            for (int i = 0; i < AXES; i++) change -= force->damping * force->row[i] * correction[i];
            for (int i = 0; i < AXES; i++) reaction[i] += change * force->row[i];
            out[0] += (force->force + change) * force->row[Y];
            out[1] += (force->force + change) * force->row[Z];
        }
    }
}

/* Adds the response to the forces on the first `bodies` bodies; the mobility is symmetric. */
static void respond(const plant_model *model, const double *restrict forces, int bodies, double *restrict change) {
    const int n = AXES * model->bodies;
    for (int body = 0; body < bodies; body++, forces += AXES) {
        const double *restrict rows = model->mobility + AXES * body * n;
        for (int i = 0; i < n; i++)
            change[i] += forces[0] * rows[i] + forces[1] * rows[n + i] + forces[2] * rows[2 * n + i] +
                         forces[3] * rows[3 * n + i] + forces[4] * rows[4 * n + i] + forces[5] * rows[5 * n + i];
    }
}

/* Expresses a vector in the axes of a body turned by small angles. */
static void into_body(const double angle[3], const double vector[3], double out[3]) {
    out[0] = vector[0] + angle[2] * vector[1] - angle[1] * vector[2];
    out[1] = vector[1] + angle[0] * vector[2] - angle[2] * vector[0];
    out[2] = vector[2] + angle[1] * vector[0] - angle[0] * vector[1];
}

static void sense(const plant_model *model, const plant_state *state, const scratch *work, int body, double *out) {
    const double rate = 1 / model->gain;
    double acceleration[AXES], angle[3], turn[3];
    for (int axis = 0; axis < AXES; axis++) {
        /* An axle box pitches with its bogie, not with the axle. */
        const int owner = body < PLANT_WHEELSETS && axis == PITCH ? model->bogie[body] : body;
        const int i = AXES * owner + axis;
        acceleration[axis] = work->frame_force[i] + rate * (work->velocity[i] - state->velocity[i].known);
        if (axis < ROLL) continue;
        angle[axis - ROLL] = work->position[i];
        turn[axis - ROLL] = work->velocity[i] + work->frame_turn[owner][axis - ROLL];
    }
    into_body(angle, acceleration, out);
    into_body(angle, acceleration + ROLL, out + 3);
    into_body(angle, turn, out + 6);
}

static void remember(plant_history *history, double value, double memory) {
    const double weight = 4 * (1 - memory) / (3 - memory), moved = value - history->known;
    history->known = weight * value + 2 * memory * moved + history->carried;
    history->carried = (1 - weight) * value + memory * memory * moved;
}

static plant_status step(const plant_model *model, const plant_track *track, const plant_motion *motion,
                         const double *health, plant_state *state, scratch *work, double *out) {
    const int n = AXES * model->bodies;
    const double gain = model->gain, rate = 1 / gain, memory = model->memory;
    double *wheelsets_out = out + BODY_COLUMNS * model->bodies;
    double *dampers_out = wheelsets_out + WHEELSET_COLUMNS * PLANT_WHEELSETS;

    for (int i = 0; i < n; i++) {
        work->velocity[i] = state->velocity_guess[i];
        work->position[i] = state->position[i].known + gain * work->velocity[i];
        work->correction[i] = 0;
    }
    follow_track(model, track, motion, work);
    for (int i = 0; i < n; i++) {
        const double acceleration = work->frame_force[i] + rate * (work->velocity[i] - state->velocity[i].known);
        work->unbalanced[i] = model->preload[i] - model->inertia[i] * acceleration;
    }
    for (const plant_link *link = model->elements; link < model->elements + model->element_count; link++) {
        const double spring = link->stiffness * stretch(link, work->joint_position);
        pull(link, spring + link->damping * stretch(link, work->joint_velocity), work->unbalanced);
    }
    for (int k = 0; k < model->damper_count; k++) {
        const plant_link *link = &model->dampers[k];
        const double speed = stretch(link, work->joint_velocity);
        pull(link, damper_force(link, health[k], gain, state->damper_force[k].known, speed), work->unbalanced);
    }
    drive(model, motion, work);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        const plant_status status = touch_rails(model, motion->speed, wheelset, work);
        state->wheelset_at_fault = wheelset;
        if (status != PLANT_ON_TRACK) return status;
    }

    double reactions[AXES * PLANT_WHEELSETS];
    respond(model, work->unbalanced, model->bodies, work->correction);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++)
        settle_contact(model->impedances + AXES * AXES * wheelset, &work->contacts[wheelset],
                       work->correction + AXES * wheelset, reactions + AXES * wheelset,
                       wheelsets_out + WHEELSET_COLUMNS * wheelset);
    respond(model, reactions, PLANT_WHEELSETS, work->correction);
    for (int i = 0; i < n; i++) {
        work->velocity[i] += work->correction[i];
        work->joint_velocity[i] += work->correction[i];
        work->position[i] += gain * work->correction[i];
    }

    for (int body = 0; body < model->bodies; body++) sense(model, state, work, body, out + BODY_COLUMNS * body);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        const double *at = work->position + AXES * wheelset, pose[4] = {at[Y], at[Z], at[ROLL], at[YAW]};
        memcpy(wheelsets_out + WHEELSET_COLUMNS * wheelset + 4, pose, sizeof pose);
    }
    for (int k = 0; k < model->damper_count; k++) {
        const plant_link *link = &model->dampers[k];
        const double speed = stretch(link, work->joint_velocity);
        dampers_out[k] = damper_force(link, health[k], gain, state->damper_force[k].known, speed);
        remember(&state->damper_force[k], dampers_out[k], memory);
    }
    for (int i = 0; i < n; i++) {
        remember(&state->position[i], work->position[i], memory);
        remember(&state->velocity[i], work->velocity[i], memory);
        state->velocity_guess[i] = 2 * work->velocity[i] - state->last_velocity[i];
        state->last_velocity[i] = work->velocity[i];
    }
    return PLANT_ON_TRACK;
}

plant_status plant_run(const plant_model *model, const plant_track *track, const plant_motion *motion,
                       const double *health, int steps, plant_state *state, double *out, int *taken) {
    const int columns = BODY_COLUMNS * model->bodies + WHEELSET_COLUMNS * PLANT_WHEELSETS + model->damper_count;
    scratch work;
    for (*taken = 0; *taken < steps; ++*taken, health += model->damper_count, out += columns) {
        const plant_status status = step(model, track, motion + *taken, health, state, &work, out);
        if (status != PLANT_ON_TRACK) return status;
    }
    return PLANT_ON_TRACK;
}
