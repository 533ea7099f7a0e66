/* Steps the vehicle with a linearly implicit two-step method of second order,
 * which lies between BDF2 (memory 0) and the trapezoidal rule (memory 1). Each
 * step guesses the velocities, finds the forces left unbalanced, and corrects
 * once: through the constant mobility of the suspension, then through each
 * wheelset's contact, whose creep terms grow without bound as the vehicle
 * stops. */
#include <math.h>
#include <string.h>

#include "step.h"

enum { BODY_COLUMNS = 9, WHEELSET_COLUMNS = 8 };

/* A tread that runs this much faster or slower than the vehicle has lost
 * adhesion for good. */
static const double SLIDING_M_S = 10.0;

static double stretch(const plant_link *link, const double *coordinates) {
    double sum = 0;
    for (int i = 0; i < 6; i++) sum += link->lever[i] * coordinates[link->coordinate[i]];
    return sum;
}

static void pull(const plant_link *link, double force, double *unbalanced) {
    for (int i = 0; i < 6; i++) unbalanced[link->coordinate[i]] -= link->lever[i] * force;
}

/* Solves force = known + gain * stiffness * (rate - piston) = health *
 * curve(piston). */
static double damper_force(const plant_link *damper, double health, double gain, double known, double rate) {
    const double spring = gain * damper->stiffness, damping = health * damper->damping;
    const double locked = known + spring * rate;
    const double beyond_knee = fabs(locked) - (damping + spring) * damper->knee;
    if (beyond_knee <= 0) return locked * damping / (damping + spring);
    const double open = damping * damper->slope_above_knee;
    return copysign(damping * damper->knee + beyond_knee * open / (open + spring), locked);
}

/* Traction and braking share evenly among the axles, and react on the bogies.
 */
static void drive(const plant_model *model, const plant_motion *motion, scratch *work) {
    const double rad_s = model->drive_rad_s;
    double force = 0;
    for (int i = X; i < AXES * model->bodies; i += AXES) {
        const double lead = rad_s * (rad_s * work->position[i] + 2 * work->velocity[i]);
        force += model->inertia[i] * (motion->acceleration - lead);
    }
    const double torque = force * model->contact.radius / PLANT_WHEELSETS;
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        work->unbalanced[AXES * wheelset + PITCH] += torque;
        work->unbalanced[AXES * model->bogie[wheelset] + PITCH] -= torque;
    }
}

static plant_status touch_rails(const plant_model *model, const plant_state *state, double speed,
                                int wheelset, scratch *work) {
    plant_wheelset own = {.speed = speed};
    double *unbalanced = work->unbalanced + AXES * wheelset, *velocity = own.velocity;
    for (int axis = 0, i = AXES * wheelset; axis < AXES; axis++, i++) {
        own.position[axis] = work->position[i];
        velocity[axis] = work->velocity[i];
        own.change[axis] = work->velocity[i] - state->last_velocity[i];
        unbalanced[axis] += state->contact_load[wheelset][axis];
    }
    if (fabs(velocity[PITCH]) * model->contact.radius > SLIDING_M_S) return PLANT_SLIDING;
    velocity[X] += speed;
    velocity[PITCH] += speed / model->contact.radius;
    velocity[YAW] += work->frame_turn[wheelset][2];
    const double momentum = model->inertia[AXES * wheelset + PITCH] * velocity[PITCH];
    unbalanced[ROLL] += momentum * velocity[YAW];
    unbalanced[YAW] -= momentum * (velocity[ROLL] + work->frame_turn[wheelset][0]);

    wheelset_contact *contact = &work->contacts[wheelset];
    for (int wheel = 0; wheel < 2; wheel++) {
        contact->count[wheel] = plant_wheel_forces(
            &model->contact, wheel ? -1 : 1, &work->rails[wheelset][wheel], &own, contact->forces[wheel]);
        if (contact->count[wheel] < 0) return PLANT_DERAILED;
    }
    return PLANT_ON_TRACK;
}

/* Gaussian elimination in place; the matrix is symmetric and positive, so it
 * needs no pivoting. */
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

/* Given the correction that a wheelset would take under the last step's contact
 * `load`, updates that load, and writes its `change` and Y and Q of both
 * wheels. Within one step, a wheelset's contact does not feel the changes at
 * the others, which reach it only through the bogie. */
static void settle_contact(const double *impedance, const wheelset_contact *contact, double gain,
                           const double *free_correction, double load[AXES], double change[AXES],
                           double out[4]) {
    double matrix[AXES][AXES], correction[AXES];
    memcpy(matrix, impedance, sizeof matrix);
    for (int i = 0; i < AXES; i++) {
        correction[i] = change[i] = -load[i];
        for (int j = 0; j < AXES; j++) correction[i] += matrix[i][j] * free_correction[j];
    }
    for (int wheel = 0; wheel < 2; wheel++)
        for (int k = 0; k < contact->count[wheel]; k++) {
            const plant_force *force = &contact->forces[wheel][k];
            const double resistance = force->damping + gain * force->stiffness;
            for (int i = 0; i < AXES; i++) {
                correction[i] += force->force * force->row[i];
                for (int j = 0; j < AXES; j++) matrix[i][j] += resistance * force->row[i] * force->row[j];
            }
        }
    solve(matrix, correction);
    for (int wheel = 0; wheel < 2; wheel++, out += 2) {
        out[0] = out[1] = 0;
        for (int k = 0; k < contact->count[wheel]; k++) {
            const plant_force *force = &contact->forces[wheel][k];
            double moved = 0;
            for (int i = 0; i < AXES; i++) moved += force->row[i] * correction[i];
            const double settled = force->force - (force->damping + gain * force->stiffness) * moved;
            for (int i = 0; i < AXES; i++) change[i] += settled * force->row[i];
            out[0] += settled * force->row[Y];
            out[1] += settled * force->row[Z];
        }
    }
    for (int i = 0; i < AXES; i++) load[i] += change[i];
}

/* Adds the response to the forces on the first `bodies` bodies; the mobility is
 * symmetric. */
static void respond(const plant_model *model, const double *restrict forces, int bodies,
                    double *restrict change) {
    const int n = AXES * model->bodies;
    for (int body = 0; body < bodies; body++, forces += AXES) {
        const double *restrict rows = model->mobility + AXES * body * n;
        for (int i = 0; i < n; i++)
            change[i] += forces[0] * rows[i] + forces[1] * rows[n + i] + forces[2] * rows[2 * n + i] +
                         forces[3] * rows[3 * n + i] + forces[4] * rows[4 * n + i] +
                         forces[5] * rows[5 * n + i];
    }
}

/* Expresses a vector in the axes of a body turned by small angles. */
static void into_body(const double angle[3], const double vector[3], double out[3]) {
    out[0] = vector[0] + angle[2] * vector[1] - angle[1] * vector[2];
    out[1] = vector[1] + angle[0] * vector[2] - angle[2] * vector[0];
    out[2] = vector[2] + angle[1] * vector[0] - angle[0] * vector[1];
}

static void sense(const plant_model *model, const plant_state *state, const scratch *work, int body,
                  double *out) {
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
                         const plant_roughness *roughness, const double *health, plant_state *state,
                         scratch *work, double *out) {
    const int n = AXES * model->bodies;
    const double gain = model->gain, rate = 1 / gain, memory = model->memory;
    double *wheelsets_out = out + BODY_COLUMNS * model->bodies;
    double *dampers_out = wheelsets_out + WHEELSET_COLUMNS * PLANT_WHEELSETS;

    for (int i = 0; i < n; i++) {
        work->velocity[i] = state->velocity_guess[i];
        work->position[i] = state->position[i].known + gain * work->velocity[i];
        work->correction[i] = 0;
    }
    plant_follow_track(model, track, motion, roughness, work);
    for (int i = 0; i < n; i++) {
        const double acceleration =
            work->frame_force[i] + rate * (work->velocity[i] - state->velocity[i].known);
        work->unbalanced[i] = model->preload[i] - model->inertia[i] * acceleration;
    }
    for (const plant_link *link = model->elements; link < model->elements + model->element_count; link++) {
        const double spring = link->stiffness * stretch(link, work->joint_position);
        pull(link, spring + link->damping * stretch(link, work->joint_velocity), work->unbalanced);
    }
    for (int k = 0; k < model->damper_count; k++) {
        const plant_link *link = &model->dampers[k];
        const double speed = stretch(link, work->joint_velocity);
        pull(link, damper_force(link, health[k], gain, state->damper_force[k].known, speed),
             work->unbalanced);
    }
    drive(model, motion, work);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        const plant_status status = touch_rails(model, state, motion->speed, wheelset, work);
        state->wheelset_at_fault = wheelset;
        if (status != PLANT_ON_TRACK) return status;
    }

    double load_changes[AXES * PLANT_WHEELSETS];
    respond(model, work->unbalanced, model->bodies, work->correction);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++)
        settle_contact(model->impedances + AXES * AXES * wheelset, &work->contacts[wheelset], gain,
                       work->correction + AXES * wheelset, state->contact_load[wheelset],
                       load_changes + AXES * wheelset, wheelsets_out + WHEELSET_COLUMNS * wheelset);
    respond(model, load_changes, PLANT_WHEELSETS, work->correction);
    for (int i = 0; i < n; i++) {
        work->velocity[i] += work->correction[i];
        work->joint_velocity[i] += work->correction[i];
        work->position[i] += gain * work->correction[i];
    }

    for (int body = 0; body < model->bodies; body++)
        sense(model, state, work, body, out + BODY_COLUMNS * body);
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
                       const plant_roughness *roughness, const double *health, int steps, plant_state *state,
                       double *out, int *taken) {
    const int columns =
        BODY_COLUMNS * model->bodies + WHEELSET_COLUMNS * PLANT_WHEELSETS + model->damper_count;
    scratch work;
    for (*taken = 0; *taken < steps; ++*taken, health += model->damper_count, out += columns) {
        const plant_status status =
            step(model, track, motion + *taken, roughness + *taken, health, state, &work, out);
        if (status != PLANT_ON_TRACK) return status;
    }
    return PLANT_ON_TRACK;
}
