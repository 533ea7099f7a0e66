/* Steps the vehicle with a linearly implicit two-step method of second order,
 * which lies between BDF2 (memory 0) and the trapezoidal rule (memory 1). Each
 * step guesses the velocities, finds the forces left unbalanced, and corrects
 * once: through the constant mobility of the suspension, then through each
 * wheelset's contact, whose creep terms grow without bound as the vehicle
 * stops. */
#include <math.h>
#include <string.h>

#include "step.h"

static const double HALF_MM_IN_M = 0.5e-3;

/* A tread that runs this much faster or slower than the vehicle has lost
 * adhesion for good. */
static const double SLIDING_M_S = 10.0;

static double stretch(const plant_model *model, const plant_link *link, const double *coordinates) {
    const double *modes = coordinates + AXES * model->bodies;
    double sum = 0;
    for (int i = 0; i < 6; i++) sum += link->lever[i] * coordinates[link->coordinate[i]];
    for (int i = 0; i < model->modes; i++) sum += link->mode_lever[i] * modes[i];
    return sum;
}

static void pull(const plant_model *model, const plant_link *link, double force, double *unbalanced) {
    double *modes = unbalanced + AXES * model->bodies;
    for (int i = 0; i < 6; i++) unbalanced[link->coordinate[i]] -= link->lever[i] * force;
    for (int i = 0; i < model->modes; i++) modes[i] -= link->mode_lever[i] * force;
}

typedef struct {
    double force;
    double slack; /* the free play that is taken up, times the bushing's stiffness */
} damper_load;

/* Solves force + slack = known + gain * stiffness * (rate - piston), with force = health * curve(piston). */
static damper_load load_damper(const plant_link *damper, const plant_wear *wear, double gain, double known,
                               double rate) {
    const double spring = gain * damper->stiffness, damping = wear->health * damper->damping;
    const double knee = wear->blow_off * damper->knee, demand = known + spring * rate;
    const double most_slack = damper->stiffness * wear->free_play_mm * HALF_MM_IN_M;
    const double slack = fabs(demand) < most_slack ? demand : copysign(most_slack, demand);
    const double locked = demand - slack, beyond_knee = fabs(locked) - (damping + spring) * knee;
    if (beyond_knee <= 0) return (damper_load){locked * damping / (damping + spring), slack};
    const double open = damping * damper->slope_above_knee;
    return (damper_load){copysign(damping * knee + beyond_knee * open / (open + spring), locked), slack};
}

/* Traction and braking share evenly among the axles, and react on the bogies. */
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
                           plant_wheel_load *out) {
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
    for (int wheel = 0; wheel < 2; wheel++, out++) {
        out->lateral = out->vertical = 0;
        for (int k = 0; k < contact->count[wheel]; k++) {
            const plant_force *force = &contact->forces[wheel][k];
            double moved = 0;
            for (int i = 0; i < AXES; i++) moved += force->row[i] * correction[i];
            const double settled = force->force - (force->damping + gain * force->stiffness) * moved;
            for (int i = 0; i < AXES; i++) change[i] += settled * force->row[i];
            out->lateral += settled * force->row[Y];
            out->vertical += settled * force->row[Z];
        }
    }
    for (int i = 0; i < AXES; i++) load[i] += change[i];
}

/* Adds the response to the forces on the first `count` coordinates; the mobility is
 * symmetric. Six rows at a time save passes over `change`. */
static void respond(const plant_model *model, const double *restrict forces, int count,
                    double *restrict change) {
    const int n = coordinate_count(model);
    const double *restrict rows = model->mobility;
    for (; count >= AXES; count -= AXES, forces += AXES, rows += AXES * n)
        for (int i = 0; i < n; i++)
            change[i] += forces[0] * rows[i] + forces[1] * rows[n + i] + forces[2] * rows[2 * n + i] +
                         forces[3] * rows[3 * n + i] + forces[4] * rows[4 * n + i] +
                         forces[5] * rows[5 * n + i];
    for (; count > 0; count--, forces++, rows += n)
        for (int i = 0; i < n; i++) change[i] += forces[0] * rows[i];
}

/* Expresses a vector in the axes of a body turned by small angles. */
static void into_body(const double angle[3], const double vector[3], double out[3]) {
    out[0] = vector[0] + angle[2] * vector[1] - angle[1] * vector[2];
    out[1] = vector[1] + angle[0] * vector[2] - angle[2] * vector[0];
    out[2] = vector[2] + angle[1] * vector[0] - angle[0] * vector[1];
}

/* With the frame's, so that a shift's is its specific force. */
static double acceleration_of(const plant_model *model, const plant_state *state, const scratch *work,
                              int i) {
    return work->frame_force[i] + 1 / model->gain * (work->velocity[i] - state->velocity[i].known);
}

static void sense(const plant_model *model, const plant_state *state, const scratch *work, int body,
                  plant_body_signals *out) {
    double acceleration[AXES], angle[3], turn[3];
    for (int axis = 0; axis < AXES; axis++) {
        /* An axle box pitches with its bogie, not with the axle. */
        const int owner = body < PLANT_WHEELSETS && axis == PITCH ? model->bogie[body] : body;
        const int i = AXES * owner + axis;
        acceleration[axis] = acceleration_of(model, state, work, i);
        if (axis < ROLL) continue;
        angle[axis - ROLL] = work->position[i];
        turn[axis - ROLL] = work->velocity[i] + work->frame_turn[owner][axis - ROLL];
    }
    into_body(angle, acceleration, out->specific_force);
    into_body(angle, acceleration + ROLL, out->angular_acceleration);
    into_body(angle, turn, out->turn_rate);
}

static void remember(plant_history *history, double value, double memory) {
    const double weight = 4 * (1 - memory) / (3 - memory), moved = value - history->known;
    history->known = weight * value + 2 * memory * moved + history->carried;
    history->carried = (1 - weight) * value + memory * memory * moved;
}

/* The parts of one row of the output. */
typedef struct {
    plant_body_signals *bodies;
    plant_mode_signals *modes;
    plant_wheelset_signals *wheelsets;
    double *dampers, *gauges, *end;
} signals;

static signals signals_at(const plant_model *model, double *row) {
    signals out = {.bodies = (plant_body_signals *)row};
    out.modes = (plant_mode_signals *)(out.bodies + model->bodies);
    out.wheelsets = (plant_wheelset_signals *)(out.modes + model->modes);
    out.dampers = (double *)(out.wheelsets + PLANT_WHEELSETS);
    out.gauges = out.dampers + model->damper_count;
    out.end = out.gauges + model->gauge_count;
    return out;
}

static void record_motion(const plant_model *model, const plant_state *state, const scratch *work,
                          const signals *out) {
    for (int body = 0; body < model->bodies; body++) sense(model, state, work, body, out->bodies + body);
    for (int mode = 0, i = AXES * model->bodies; mode < model->modes; mode++, i++)
        out->modes[mode] = (plant_mode_signals){work->position[i], work->velocity[i],
                                                acceleration_of(model, state, work, i)};
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        const double *at = work->position + AXES * wheelset;
        plant_wheelset_signals *pose = out->wheelsets + wheelset;
        pose->y = at[Y];
        pose->z = at[Z];
        pose->roll = at[ROLL];
        pose->yaw = at[YAW];
    }
    for (int k = 0; k < model->gauge_count; k++)
        out->gauges[k] = stretch(model, model->gauges + k, work->joint_position);
}

static plant_status step(const plant_model *model, const plant_track *track, const plant_motion *motion,
                         const plant_roughness *roughness, const plant_wear *wear, plant_state *state,
                         scratch *work, const signals *out) {
    const int n = coordinate_count(model);
    const double gain = model->gain, memory = model->memory;

    for (int i = 0; i < n; i++) {
        work->velocity[i] = state->velocity_guess[i];
        work->position[i] = state->position[i].known + gain * work->velocity[i];
        work->correction[i] = 0;
    }
    plant_follow_track(model, track, motion, roughness, work);
    for (int i = 0; i < n; i++)
        work->unbalanced[i] = model->preload[i] - model->inertia[i] * acceleration_of(model, state, work, i);
    for (const plant_link *link = model->elements; link < model->elements + model->element_count; link++) {
        const double spring = link->stiffness * stretch(model, link, work->joint_position);
        const double dashpot = link->damping * stretch(model, link, work->joint_velocity);
        pull(model, link, spring + dashpot, work->unbalanced);
    }
    for (int k = 0; k < model->damper_count; k++) {
        const plant_link *link = &model->dampers[k];
        const double speed = stretch(model, link, work->joint_velocity);
        const damper_load load = load_damper(link, wear + k, gain, state->bushing[k].known, speed);
        pull(model, link, load.force, work->unbalanced);
    }
    drive(model, motion, work);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++) {
        const plant_status status = touch_rails(model, state, motion->speed, wheelset, work);
        state->wheelset_at_fault = wheelset;
        if (status != PLANT_ON_TRACK) return status;
    }

    double load_changes[AXES * PLANT_WHEELSETS];
    respond(model, work->unbalanced, n, work->correction);
    for (int wheelset = 0; wheelset < PLANT_WHEELSETS; wheelset++)
        settle_contact(model->impedances + AXES * AXES * wheelset, &work->contacts[wheelset], gain,
                       work->correction + AXES * wheelset, state->contact_load[wheelset],
                       load_changes + AXES * wheelset, out->wheelsets[wheelset].wheel_force);
    respond(model, load_changes, AXES * PLANT_WHEELSETS, work->correction);
    for (int i = 0; i < n; i++) {
        work->velocity[i] += work->correction[i];
        work->joint_velocity[i] += work->correction[i];
        work->position[i] += gain * work->correction[i];
        work->joint_position[i] += gain * work->correction[i];
    }

    record_motion(model, state, work, out);
    for (int k = 0; k < model->damper_count; k++) {
        const plant_link *link = &model->dampers[k];
        const double speed = stretch(model, link, work->joint_velocity);
        const damper_load load = load_damper(link, wear + k, gain, state->bushing[k].known, speed);
        out->dampers[k] = load.force;
        remember(&state->bushing[k], load.force + load.slack, memory);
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
                       const plant_roughness *roughness, const plant_wear *wear, int steps,
                       plant_state *state, double *out, int *taken) {
    scratch work;
    for (*taken = 0; *taken < steps; ++*taken, wear += model->damper_count) {
        const signals row = signals_at(model, out);
        const plant_status status =
            step(model, track, motion + *taken, roughness + *taken, wear, state, &work, &row);
        if (status != PLANT_ON_TRACK) return status;
        out = row.end;
    }
    return PLANT_ON_TRACK;
}
