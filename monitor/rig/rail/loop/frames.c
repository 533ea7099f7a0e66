/* The track under the vehicle: the frames that follow its design line, and its rails. */
#include <math.h>
#include <string.h>

#include "step.h"

/* Cubic B-spline weights at one place, for the value and its first three
 * derivatives. */
typedef struct {
    const plant_node *nodes;
    double weight[4][4];
} spline;

#define SAMPLE(at, field, order)                                                                             \
    ((at).weight[order][0] * (at).nodes[0].field + (at).weight[order][1] * (at).nodes[1].field +             \
     (at).weight[order][2] * (at).nodes[2].field + (at).weight[order][3] * (at).nodes[3].field)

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

static void lay_rails(const spline *at, double share, const double rise[2], const double rate[2],
                      plant_rail rails[2]) {
    for (int wheel = 0; wheel < 2; wheel++) {
        const double half = wheel ? -0.5 : 0.5;
        rails[wheel] = (plant_rail){
            SAMPLE(*at, alignment, 0) + half * SAMPLE(*at, gauge, 0),
            SAMPLE(*at, level, 0) + half * SAMPLE(*at, cross_level, 0) + share * rise[wheel],
            SAMPLE(*at, alignment, 1) + half * SAMPLE(*at, gauge, 1),
            SAMPLE(*at, level, 1) + half * SAMPLE(*at, cross_level, 1),
            share * rate[wheel],
        };
    }
}

void plant_follow_track(const plant_model *model, const plant_track *track, const plant_motion *motion,
                        const plant_roughness *roughness, scratch *work) {
    const double v = motion->speed, a = motion->acceleration, g = model->gravity;
    const double car_x = model->centres[3 * model->car];
    const spline car = spline_at(track, motion, car_x);
    const double bend = SAMPLE(car, bend, 0), heading = SAMPLE(car, bend, 1),
                 car_curve = SAMPLE(car, bend, 2);
    const double cant = SAMPLE(car, cant_sine, 0), cant_rate = v * SAMPLE(car, cant_sine, 1);
    for (int body = 0; body < model->bodies; body++) {
        const double *centre = model->centres + 3 * body;
        const spline at = spline_at(track, motion, centre[X]);
        if (body < PLANT_WHEELSETS)
            lay_rails(&at, motion->share, roughness->rise[body], roughness->rate[body], work->rails[body]);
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
        memcpy(work->frame_turn[body], (const double[]){v * ramp, turn * sine, turn * cosine},
               3 * sizeof(double));

        const double ahead = centre[X] - car_x;
        const double aside = SAMPLE(at, bend, 0) - bend - ahead * heading,
                     yaw = SAMPLE(at, bend, 1) - heading;
        const double aside_rate = v * (yaw - ahead * car_curve), yaw_rate = turn - v * car_curve;
        const double roll = sine - cant, roll_rate = v * ramp - cant_rate;
        const double pitch = yaw * cant, pitch_rate = yaw_rate * cant + yaw * cant_rate;
        const double offset[AXES] = {centre[Z] * pitch - centre[Y] * yaw,
                                     aside - centre[Z] * roll,
                                     centre[Y] * roll - aside * cant,
                                     roll,
                                     pitch,
                                     yaw};
        const double rate[AXES] = {centre[Z] * pitch_rate - centre[Y] * yaw_rate,
                                   aside_rate - centre[Z] * roll_rate,
                                   centre[Y] * roll_rate - aside_rate * cant - aside * cant_rate,
                                   roll_rate,
                                   pitch_rate,
                                   yaw_rate};
        for (int axis = 0, i = AXES * body; axis < AXES; axis++, i++) {
            work->joint_position[i] = work->position[i] + offset[axis];
            work->joint_velocity[i] = work->velocity[i] + rate[axis];
        }
    }
    for (int i = AXES * model->bodies; i < coordinate_count(model); i++) {
        work->frame_force[i] = 0;
        work->joint_position[i] = work->position[i];
        work->joint_velocity[i] = work->velocity[i];
    }
}
