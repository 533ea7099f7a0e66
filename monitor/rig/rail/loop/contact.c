/* Elastic contact of one wheel: Hertz in series with the track, and Kalker's
 * linear creep forces saturated after Shen, Hedrick and Elkins. Tread and
 * flange may touch at once. */
#include <math.h>

#include "plant.h"

/* Creepage is slip over speed. This floor turns it into very stiff friction at
 * standstill. */
static const double CRAWL_M_S = 0.001;
/* A wheel this far above its rail has its flange tip at the rail head. */
static const double DERAILED_LIFT_M = 0.025;
/* Track damping grows to its full value over this share of the static load, so
 * that a patch that begins to touch starts from no force. */
static const double FULL_DAMPING_LOAD = 0.25;

static double interpolate(double low, double high, double share) { return low + share * (high - low); }

static plant_patch patch_at(const plant_patch *row, double share) {
    const plant_patch *next = row + 1;
    return (plant_patch){
        interpolate(row->rise, next->rise, share),
        interpolate(row->arm, next->arm, share),
        interpolate(row->radius, next->radius, share),
        interpolate(row->slope, next->slope, share),
        interpolate(row->compliance, next->compliance, share),
        interpolate(row->f11, next->f11, share),
        interpolate(row->f22, next->f22, share),
        interpolate(row->f23, next->f23, share),
    };
}

/* Solves overlap = u^3 / stiffness + compliance u^2 for u, the cube root of the
 * normal force. Either spring alone bounds u from above, from where Newton's
 * method falls monotonically. */
static double load_root(double overlap, double stiffness, double compliance) {
    double u = cbrt(overlap * stiffness);
    const double hertz = compliance * stiffness;
    if (hertz > u) u = sqrt(overlap / compliance);
    for (int pass = 0; pass < 2; pass++)
        u -= (u * u * (u + hertz) - overlap * stiffness) / (u * (3 * u + 2 * hertz));
    return u;
}

static double dot(const double row[6], const double vector[6]) {
    double sum = 0;
    for (int i = 0; i < 6; i++) sum += row[i] * vector[i];
    return sum;
}

/* No force yet, along `direction` (track axes) at `point` (axes of the yawed
 * wheelset). */
static plant_force force_along(const double direction[3], const double point[3], double yaw) {
    const double x = direction[0] + yaw * direction[1], y = direction[1] - yaw * direction[0];
    const double z = direction[2];
    return (plant_force){.row = {direction[0], direction[1], z, point[1] * z - point[2] * y,
                                 point[2] * x - point[0] * z, point[0] * y - point[1] * x}};
}

/* Writes a patch's three forces, and returns how far they press the track down.
 * The wheelset's yaw and velocity are relative to the rail. */
static double patch_forces(const plant_contact *contact, const plant_patch *patch, double side, double depth,
                    const plant_wheelset *wheelset, plant_force forces[3]) {
    const double yaw = wheelset->position[5], speed = wheelset->speed, *velocity = wheelset->velocity;
    const double cosine = 1 / sqrt(1 + patch->slope * patch->slope), sine = side * patch->slope * cosine;
    const double point[3] = {side * patch->radius * patch->slope * yaw, side * patch->arm, -patch->radius};
    forces[0] = force_along((const double[]){0, -sine, cosine}, point, yaw);
    forces[1] = force_along((const double[]){1, 0, 0}, point, yaw);
    forces[2] = force_along((const double[]){0, cosine, sine}, point, yaw);

    const double root = load_root(depth * cosine, contact->track_stiffness, patch->compliance);
    const double elastic = root * root * root, sink = elastic * cosine / contact->track_stiffness;
    const double engaged = elastic / (FULL_DAMPING_LOAD * contact->static_load);
    const double damping = contact->track_damping * (engaged < 1 ? engaged : 1);
    const double normal = elastic - damping * dot(forces[0].row, velocity);
    if (normal <= 0) return sink;
    forces[0].force = normal;
    forces[0].damping = damping;
    forces[0].stiffness = contact->track_stiffness;

    const double per_speed = 1 / sqrt(speed * speed + CRAWL_M_S * CRAWL_M_S);
    const double creep_damping_x = patch->f11 * root * root * per_speed;
    const double creep_damping_y = patch->f22 * root * root * per_speed;
    const double spin = cosine * velocity[5] - sine * velocity[4];
    const double camber_thrust = -patch->f23 * elastic * spin * speed * per_speed * per_speed;
    const double linear_x = -creep_damping_x * dot(forces[1].row, velocity);
    const double linear_y = camber_thrust - creep_damping_y * dot(forces[2].row, velocity);
    /* Saturation follows the last step's slip, and the force is linear in this
     * step's. That always dissipates, whereas saturating on an extrapolated slip
     * chatters when a slow wheel slides. */
    const double last_x = linear_x + creep_damping_x * dot(forces[1].row, wheelset->change);
    const double last_y = linear_y + creep_damping_y * dot(forces[2].row, wheelset->change);
    const double utilisation = sqrt(last_x * last_x + last_y * last_y) / (contact->friction * normal);
    const double saturation =
        utilisation < 3 ? 1 - utilisation / 3 + utilisation * utilisation / 27 : 1 / utilisation;
    forces[1].force = saturation * linear_x;
    forces[2].force = saturation * linear_y;
    forces[1].damping = saturation * creep_damping_x;
    forces[2].damping = saturation * creep_damping_y;
    return sink;
}

int plant_wheel_forces(const plant_contact *contact, double side, const plant_rail *rail,
                       const plant_wheelset *wheelset, plant_force *forces) {
    const double *position = wheelset->position;
    const double shift = side * (position[1] + contact->radius * position[3] - rail->y);
    const double lift = position[2] + side * contact->half_spacing * position[3] - rail->z;
    const double index = (shift - contact->first_shift) / contact->shift_step;
    if (!(index >= 0 && index < contact->rows - 1 && lift < DERAILED_LIFT_M)) return -1;

    const int row = (int)index;
    plant_wheelset relative = *wheelset;
    relative.position[5] -= rail->y_slope;
    relative.velocity[1] -= wheelset->speed * rail->y_slope;
    relative.velocity[2] -= wheelset->speed * rail->z_slope + rail->roughness_rate;
    const plant_patch *const tables[2] = {contact->tread, contact->flange};
    double sink = 0; /* the flange meets a rail that the tread has already pressed down */
    int count = 0;
    for (int zone = 0; zone < 2; zone++) {
        const plant_patch patch = patch_at(tables[zone] + row, index - row);
        const double depth =
            patch.rise - lift - side * (patch.arm - contact->half_spacing) * position[3] - sink;
        if (depth <= 0) continue;
        sink = patch_forces(contact, &patch, side, depth, &relative, forces + count);
        count += 3;
    }
    return count;
}
