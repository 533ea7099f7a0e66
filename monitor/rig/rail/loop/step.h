/* What the parts of one step share. */
#ifndef RIDEWATCH_PLANT_STEP_H
#define RIDEWATCH_PLANT_STEP_H

#include "plant.h"

enum { X, Y, Z, ROLL, PITCH, YAW, AXES };
enum { MOST_WHEEL_FORCES = 6 };

typedef struct {
    plant_force forces[2][MOST_WHEEL_FORCES];
    int count[2];
} wheelset_contact;

/* What one step works on. */
typedef struct {
    double position[PLANT_MOST_COORDINATES], velocity[PLANT_MOST_COORDINATES];
    /* The same in the car's frame, which is what springs and dampers feel. */
    double joint_position[PLANT_MOST_COORDINATES], joint_velocity[PLANT_MOST_COORDINATES];
    double frame_force[PLANT_MOST_COORDINATES]; /* specific force and angular
                                                   acceleration */
    double frame_turn[PLANT_MOST_BODIES][3];
    double unbalanced[PLANT_MOST_COORDINATES], correction[PLANT_MOST_COORDINATES];
    plant_rail rails[PLANT_WHEELSETS][2];
    wheelset_contact contacts[PLANT_WHEELSETS];
} scratch;

static inline int coordinate_count(const plant_model *model) { return AXES * model->bodies + model->modes; }

/* Finds how each body's frame moves and how it lies in the car's, and the rails
 * under the wheels. */
void plant_follow_track(const plant_model *model, const plant_track *track, const plant_motion *motion,
                        const plant_roughness *roughness, scratch *work);

#endif
