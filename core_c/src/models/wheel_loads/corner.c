#include "ridewatch/corner.h"

#include "models/real_math.h"

enum { RIGID = 6, LOADS = 6, MOST_COLUMNS = RIGID + RW_CORNER_MOST_MODES + 1 };

/* No suspension turns a part this far: the estimate has folded the linkage over, and must start again. */
static const rw_real FOLDED_RAD = 1;

typedef struct vec {
    rw_real x, y, z;
} vec;

static vec vec_at(const rw_real *values) { return (vec){values[0], values[1], values[2]}; }
static vec scaled(rw_real s, vec a) { return (vec){s * a.x, s * a.y, s * a.z}; }
static vec plus(vec a, rw_real s, vec b) { return (vec){a.x + s * b.x, a.y + s * b.y, a.z + s * b.z}; }
static rw_real dot(vec a, vec b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static vec cross(vec a, vec b) {
    return (vec){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

/* A part's floating frame. Turning by angle i turns the part, and the later axes, about axes[i]. */
typedef struct frame {
    size_t first, modes;
    const rw_real *amplitudes;
    vec design_centre, centre, axes[3], unit[3];
} frame;

static frame frame_of(const rw_real *q, size_t first, size_t modes, const rw_real *centre) {
    const rw_real *angle = q + first + 3;
    const rw_real sx = rw_sin(angle[0]), sy = rw_sin(angle[1]), sz = rw_sin(angle[2]);
    const rw_real cx = rw_cos(angle[0]), cy = rw_cos(angle[1]), cz = rw_cos(angle[2]);
    const vec x = {cy, sx * sy, -cx * sy}, y = {0, cx, sx}, z = cross(x, y);
    return (frame){.first = first,
                   .modes = modes,
                   .amplitudes = q + first + RIGID,
                   .design_centre = vec_at(centre),
                   .centre = plus(vec_at(centre), 1, vec_at(q + first)),
                   .axes = {{1, 0, 0}, y, z},
                   .unit = {plus(scaled(cz, x), sz, y), plus(scaled(cz, y), -sz, x), z}};
}

static vec turned(const frame *f, const rw_real *local) {
    return plus(plus(scaled(local[0], f->unit[0]), local[1], f->unit[1]), local[2], f->unit[2]);
}

/* Where a point is, and its derivative by each coordinate that moves it. */
typedef struct point {
    const frame *frame;
    vec position;
    size_t count, index[MOST_COLUMNS];
    vec column[MOST_COLUMNS];
} point;

static void locate(point *p, const frame *f, rw_corner_vector offset) {
    vec lever = turned(f, offset);
    for (size_t k = 0; k < f->modes; k++) {
        p->column[RIGID + k] = turned(f, offset + 3 * (k + 1));
        lever = plus(lever, f->amplitudes[k], p->column[RIGID + k]);
    }
    for (size_t i = 0; i < 3; i++) {
        p->column[i] = (vec){i == 0, i == 1, i == 2};
        p->column[3 + i] = cross(f->axes[i], lever);
    }
    p->frame = f;
    p->position = plus(f->centre, 1, lever);
    p->count = RIGID + f->modes;
    for (size_t i = 0; i < p->count; i++) p->index[i] = f->first + i;
}

typedef struct assembly {
    const rw_corner *corner;
    size_t n;
    rw_real *g, *K, *B;
} assembly;

/* Adds J' pull to g, and to K what the turning of J makes of it. */
static void add_pull(const assembly *to, const point *p, vec pull) {
    for (size_t j = 0; j < p->count; j++) to->g[p->index[j]] += dot(pull, p->column[j]);
    for (size_t i = 3; i < RIGID; i++) {
        const vec twist = cross(pull, p->frame->axes[i - 3]);
        for (size_t j = i; j < p->count; j++) {
            const rw_real term = dot(twist, p->column[j]);
            to->K[p->index[i] * to->n + p->index[j]] += term;
            if (j != i) to->K[p->index[j] * to->n + p->index[i]] += term;
        }
    }
}

/* K += Ja' (all_ways I + along direction direction') Jb */
static void add_spring(const assembly *to, const point *a, const point *b, rw_real all_ways, rw_real along,
                       vec direction) {
    for (size_t i = 0; i < a->count; i++) {
        const vec pull =
            plus(scaled(all_ways, a->column[i]), along * dot(direction, a->column[i]), direction);
        rw_real *row = to->K + a->index[i] * to->n;
        for (size_t j = 0; j < b->count; j++) row[b->index[j]] += dot(pull, b->column[j]);
    }
}

/* One side of a spherical joint. Returns its pull. */
static vec add_ball(const assembly *to, const point *p, vec socket, rw_real stiffness) {
    const vec pull = scaled(stiffness, plus(p->position, -1, socket));
    add_pull(to, p, pull);
    add_spring(to, p, p, stiffness, 0, pull);
    return pull;
}

static vec design_position(const frame *f, rw_corner_vector offset) {
    return plus(f->design_centre, 1, vec_at(offset));
}

static void add_arm_joints(const assembly *to, const frame *knuckle, const frame *arm) {
    const rw_corner *c = to->corner;
    point a, b;
    locate(&a, arm, c->arm_front);
    add_ball(to, &a, design_position(arm, c->arm_front), c->bush_stiffness);
    locate(&a, arm, c->arm_rear);
    add_ball(to, &a, design_position(arm, c->arm_rear), c->bush_stiffness);
    locate(&a, arm, c->arm_ball);
    locate(&b, knuckle, c->knuckle_ball);
    add_ball(to, &a, b.position, c->joint_stiffness);
    add_ball(to, &b, a.position, c->joint_stiffness);
    add_spring(to, &a, &b, -c->joint_stiffness, 0, (vec){0});
    add_spring(to, &b, &a, -c->joint_stiffness, 0, (vec){0});
}

static void add_tie_rod(const assembly *to, const frame *knuckle) {
    const rw_corner *c = to->corner;
    point outer;
    locate(&outer, knuckle, c->tie_rod_outer);
    const vec inner = vec_at(c->tie_rod_inner), rod = plus(outer.position, -1, inner);
    const vec design = plus(design_position(knuckle, c->tie_rod_outer), -1, inner);
    const rw_real length = rw_sqrt(dot(rod, rod));
    const rw_real across = c->joint_stiffness * (1 - rw_sqrt(dot(design, design)) / length);
    add_pull(to, &outer, scaled(across, rod));
    add_spring(to, &outer, &outer, across, c->joint_stiffness - across, scaled(1 / length, rod));
}

/* The top mount holds the point that the compression has slid down the strut's axis. */
static void add_top_mount(const assembly *to, const frame *knuckle, rw_real compression) {
    const rw_corner *c = to->corner;
    const size_t stroke = to->n - 1;
    point top, axis;
    locate(&top, knuckle, c->strut_top);
    locate(&axis, knuckle, c->strut_axis);
    const vec up = plus(axis.position, -1, knuckle->centre);
    top.position = plus(top.position, -compression, up);
    for (size_t j = 3; j < top.count; j++) top.column[j] = plus(top.column[j], -compression, axis.column[j]);
    top.index[top.count] = stroke;
    top.column[top.count++] = scaled(-1, up);
    const vec pull = add_ball(to, &top, design_position(knuckle, c->strut_top), c->joint_stiffness);
    for (size_t j = RIGID; j < axis.count; j++) {
        to->K[axis.index[j] * to->n + stroke] -= dot(pull, axis.column[j]);
        to->K[stroke * to->n + axis.index[j]] -= dot(pull, axis.column[j]);
    }
}

static void add_strut(const rw_strut *s, rw_real compression, rw_real speed, rw_real *g, rw_real *K,
                      rw_real *C) {
    const rw_real into_stop = compression > s->bump_travel       ? compression - s->bump_travel
                              : compression < -s->rebound_travel ? compression + s->rebound_travel
                                                                 : 0;
    const bool sliding = rw_abs(speed) > s->sliding_speed;
    const rw_real damping =
        (speed > 0 ? s->bump_damping : s->rebound_damping) + (sliding ? 0 : s->friction / s->sliding_speed);
    *g += s->preload + s->stiffness * compression + s->stop_stiffness * into_stop + damping * speed;
    if (sliding) *g += speed > 0 ? s->friction : -s->friction;
    *K += s->stiffness + (into_stop != 0 ? s->stop_stiffness : 0);
    *C += damping;
}

static void add_loads(const assembly *to, const frame *knuckle, const rw_real *loads) {
    const vec moment = vec_at(loads + 3);
    point centre;
    locate(&centre, knuckle, to->corner->wheel_centre);
    add_pull(to, &centre, scaled(-1, vec_at(loads)));
    for (size_t j = 0; j < centre.count; j++) {
        const size_t row = centre.index[j];
        const vec move = centre.column[j];
        const vec turn = j < 3       ? (vec){0}
                         : j < RIGID ? knuckle->axes[j - 3]
                                     : turned(knuckle, to->corner->wheel_turn + 3 * (j - RIGID + 1));
        const rw_real slopes[LOADS] = {-move.x, -move.y, -move.z, -turn.x, -turn.y, -turn.z};
        rw_copy(to->B + row * LOADS, slopes, LOADS);
        to->g[row] -= dot(moment, turn);
        for (size_t i = 3; i < RIGID && i < j; i++)
            to->K[row * to->n + centre.index[i]] -= dot(moment, cross(knuckle->axes[i - 3], turn));
    }
}

static size_t coordinates(const rw_corner *c) { return 2 * RIGID + c->knuckle_modes + c->arm_modes + 1; }

static rw_status residual(const void *parameters, const rw_motion *at, const rw_tangents *out) {
    const rw_corner *c = parameters;
    const size_t n = coordinates(c), stroke = n - 1;
    rw_copy(out->M, c->mass, n * n);
    for (size_t i = 0; i < n; i++) {
        rw_real sum = c->stiffness[i] * at->q[i] + c->damping[i] * at->v[i] - c->weight[i];
        for (size_t j = 0; j < n; j++) sum += c->mass[i * n + j] * at->a[j];
        out->g[i] = sum;
        out->K[i * n + i] = c->stiffness[i];
        out->C[i * n + i] = c->damping[i];
    }
    const assembly to = {c, n, out->g, out->K, out->B};
    const frame knuckle = frame_of(at->q, 0, c->knuckle_modes, c->knuckle_centre);
    const frame arm = frame_of(at->q, RIGID + c->knuckle_modes, c->arm_modes, c->arm_centre);
    add_arm_joints(&to, &knuckle, &arm);
    add_tie_rod(&to, &knuckle);
    add_top_mount(&to, &knuckle, at->q[stroke]);
    add_strut(&c->strut, at->q[stroke], at->v[stroke], out->g + stroke, out->K + n * n - 1,
              out->C + n * n - 1);
    add_loads(&to, &knuckle, at->loads);
    for (size_t i = 3; i < RIGID; i++)
        if (rw_abs(at->q[i]) > FOLDED_RAD || rw_abs(at->q[arm.first + i]) > FOLDED_RAD) out->g[0] = RW_NAN;
    return RW_OK;
}

static rw_status read_out(const rw_corner *c, const rw_real *matrix, size_t rows, const rw_real *x,
                          rw_real *values, rw_real *jacobian) {
    const size_t n = coordinates(c);
    for (size_t i = 0; i < rows; i++) {
        rw_real sum = 0;
        for (size_t j = 0; j < n; j++) sum += matrix[i * n + j] * (x[j] - c->rest[j]);
        values[i] = sum;
        rw_copy(jacobian + i * (2 * n + LOADS), matrix + i * n, n);
    }
    return RW_OK;
}

static rw_status measure(const void *parameters, const rw_real *x, const rw_real *u, rw_real *y, rw_real *C) {
    (void)u;
    const rw_corner *c = parameters;
    return read_out(c, c->sensors, c->measurements, x, y, C);
}

static rw_status output(const void *parameters, const rw_real *x, const rw_real *u, rw_real *z, rw_real *C) {
    (void)u;
    const rw_corner *c = parameters;
    return read_out(c, c->readout, c->outputs, x, z, C);
}

rw_status rw_corner_model(const rw_corner *c, rw_implicit_model *model) {
    if (!c || !model || c->knuckle_modes > RW_CORNER_MOST_MODES || c->arm_modes > RW_CORNER_MOST_MODES ||
        !(c->joint_stiffness > 0) || !(c->strut.sliding_speed > 0) || (c->outputs && !c->readout))
        return RW_BAD_ARGUMENT;
    const rw_real *const arrays[] = {c->mass,       c->stiffness,    c->damping,       c->weight,
                                     c->sensors,    c->rest,         c->wheel_centre,  c->wheel_turn,
                                     c->arm_ball,   c->knuckle_ball, c->tie_rod_outer, c->strut_top,
                                     c->strut_axis, c->arm_rear,     c->arm_front};
    for (size_t i = 0; i < sizeof arrays / sizeof *arrays; i++)
        if (!arrays[i]) return RW_BAD_ARGUMENT;
    *model =
        (rw_implicit_model){coordinates(c), LOADS, 0, c->measurements, c->outputs, residual, measure, output};
    return RW_OK;
}
