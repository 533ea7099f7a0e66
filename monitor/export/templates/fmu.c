/* An exported monitor behind the FMI 2.0 co-simulation interface.
 *
 * The monitor has a fixed rate. A step from t to t + h takes each sample instant in [t, t + h) with the inputs
 * set at t, so the outputs at t + h are the estimates of the last such instant. */
#include <math.h>
#include <string.h>

#include "fmu_interface.h"
#include "fmu_model.h"

/* The standard fixes the signatures. */
#ifdef __GNUC__
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

/* Value references count the inputs, the outputs, and then these for each alarm. */
enum { ACTIVE, COUNT, SEVERITY, VALUE, SIGMA, LIMIT, DISTANCE, ALARM_PARTS };
enum { INPUTS = MODEL_CONSTANT(INPUTS), SIGNALS = INPUTS + MODEL_CONSTANT(OUTPUTS) };
enum { VARIABLES = SIGNALS + ALARM_PARTS * MODEL_CONSTANT(ALARMS) };
/* In samples: an importer's clock may be out by this much from adding up its steps. */
static const double CLOCK_SLACK = 1e-3;

/* The monitor points into itself, so a saved state fits only the instance that it came from. */
typedef struct state {
    const void *owner;
    MODEL(monitor) monitor;
    double values[SIGNALS], start_s, time_s, samples;
} state;

typedef struct instance {
    fmi_callbacks callbacks;
    bool warned_of_long_steps;
    state now;
    char name[];
} instance;

static fmi_status say(const instance *unit, fmi_status status, const char *message) {
    const char *category = status == FMI_ERROR ? "logStatusError" : "logStatusWarning";
    if (unit && unit->callbacks.log)
        unit->callbacks.log(unit->callbacks.environment, unit->name, status, category, message);
    return status;
}

static fmi_status start(instance *unit) {
    static const double inputs[INPUTS] = MODEL_START_VALUES;
    state *now = &unit->now;
    now->owner = unit;
    now->start_s = now->time_s = now->samples = 0;
    for (size_t i = 0; i < SIGNALS; i++) now->values[i] = i < INPUTS ? inputs[i] : (double)NAN;
    return MODEL(init)(&now->monitor) == RW_OK ? FMI_OK : say(unit, FMI_ERROR, "The monitor cannot start.");
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }

FMI(instance *, Instantiate)(const char *name, int type, const char *guid, const char *resources,
                             const fmi_callbacks *callbacks, int visible, int logging) {
    if (!name || !guid || !callbacks || !callbacks->allocate || !callbacks->release) return NULL;
    instance *unit = callbacks->allocate(1, sizeof *unit + strlen(name) + 1);
    if (!unit) return NULL;
    unit->callbacks = *callbacks;
    unit->warned_of_long_steps = false;
    memcpy(unit->name, name, strlen(name) + 1);
    if (type != FMI_CO_SIMULATION) say(unit, FMI_ERROR, "This unit is for co-simulation only.");
    else if (strcmp(guid, MODEL_GUID)) say(unit, FMI_ERROR, "The model description is of another export.");
    else if (start(unit) == FMI_OK) return unit;
    callbacks->release(unit);
    return NULL;
}

FMI(void, FreeInstance)(instance *unit) {
    if (unit) unit->callbacks.release(unit);
}

FMI(fmi_status, SetupExperiment)(instance *unit, int has_tolerance, double tolerance, double start_s,
                                 int has_stop, double stop_s) {
    if (!unit) return FMI_ERROR;
    unit->now.start_s = unit->now.time_s = start_s;
    return FMI_OK;
}

FMI(fmi_status, SetDebugLogging)(instance *unit, int on, size_t count, const char *const *names) { return FMI_OK; }
FMI(fmi_status, EnterInitializationMode)(instance *unit) { return FMI_OK; }
FMI(fmi_status, ExitInitializationMode)(instance *unit) { return FMI_OK; }
FMI(fmi_status, Terminate)(instance *unit) { return FMI_OK; }
FMI(fmi_status, Reset)(instance *unit) { return unit ? start(unit) : FMI_ERROR; }

static double variable(const state *now, unsigned reference) {
    if (reference < SIGNALS) return now->values[reference];
    const rw_alarm *alarm = MODEL(alarms)(&now->monitor) + (reference - SIGNALS) / ALARM_PARTS;
    const double parts[ALARM_PARTS] = {
        [ACTIVE] = alarm->active, [COUNT] = alarm->times_raised, [SEVERITY] = alarm->severity,
        [VALUE] = alarm->value,   [SIGMA] = alarm->sigma,        [LIMIT] = alarm->limit,
        [DISTANCE] = alarm->distance_m};
    return parts[(reference - SIGNALS) % ALARM_PARTS];
}

FMI(fmi_status, GetReal)(instance *unit, const unsigned *references, size_t count, double *values) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || references[i] >= VARIABLES) return say(unit, FMI_ERROR, "There is no such variable.");
        values[i] = variable(&unit->now, references[i]);
    }
    return FMI_OK;
}

FMI(fmi_status, SetReal)(instance *unit, const unsigned *references, size_t count, const double *values) {
    for (size_t i = 0; i < count; i++) {
        if (!unit || references[i] >= INPUTS) return say(unit, FMI_ERROR, "Only inputs can be set.");
        unit->now.values[references[i]] = values[i];
    }
    return FMI_OK;
}

FMI(fmi_status, DoStep)(instance *unit, double time_s, double step_s, int never_back) {
    if (!unit) return FMI_ERROR;
    state *now = &unit->now;
    const double rate_hz = MODEL_CONSTANT(RATE_HZ);
    if (!(step_s >= 0 && isfinite(step_s) && fabs(time_s - now->time_s) * rate_hz < 0.5))
        return say(unit, FMI_ERROR, "A step must go forward from where the last one ended.");
    now->time_s = time_s + step_s;
    const double due = ceil((now->time_s - now->start_s) * rate_hz - CLOCK_SLACK);
    const bool repeats = due > now->samples + 1;
    for (; now->samples < due; now->samples++) MODEL(step)(&now->monitor, now->values, now->values + INPUTS);
    if (!repeats || unit->warned_of_long_steps) return FMI_OK;
    unit->warned_of_long_steps = true;
    return say(unit, FMI_WARNING, "The step is longer than a sample, so held inputs coarsen the estimates.");
}

FMI(fmi_status, GetFMUstate)(instance *unit, state **saved) {
    if (!unit || !saved) return FMI_ERROR;
    if (!*saved) *saved = unit->callbacks.allocate(1, sizeof **saved);
    if (!*saved) return say(unit, FMI_ERROR, "There is no memory to save the state in.");
    **saved = unit->now;
    return FMI_OK;
}

FMI(fmi_status, SetFMUstate)(instance *unit, const state *saved) {
    if (!saved || saved->owner != unit) return say(unit, FMI_ERROR, "That state is not of this instance.");
    unit->now = *saved;
    return FMI_OK;
}

FMI(fmi_status, FreeFMUstate)(instance *unit, state **saved) {
    if (!unit || !saved) return FMI_ERROR;
    unit->callbacks.release(*saved);
    *saved = NULL;
    return FMI_OK;
}

FMI(fmi_status, GetRealStatus)(instance *unit, int kind, double *value) {
    if (!unit || kind != FMI_LAST_SUCCESSFUL_TIME) return FMI_DISCARD;
    *value = unit->now.time_s;
    return FMI_OK;
}

#define NO_STATUS(name)                                                                                      \
    FMI(fmi_status, name)(instance * unit, int kind, void *value) { return FMI_DISCARD; }
NO_STATUS(GetStatus)
NO_STATUS(GetIntegerStatus)
NO_STATUS(GetBooleanStatus)
NO_STATUS(GetStringStatus)

#define NO_VARIABLES(name)                                                                                   \
    FMI(fmi_status, name)(instance * unit, const unsigned *references, size_t count, const void *values) {   \
        return count ? say(unit, FMI_ERROR, "All variables are real.") : FMI_OK;                             \
    }
NO_VARIABLES(GetInteger)
NO_VARIABLES(SetInteger)
NO_VARIABLES(GetBoolean)
NO_VARIABLES(SetBoolean)
NO_VARIABLES(GetString)
NO_VARIABLES(SetString)

#define UNSUPPORTED(name, ...)                                                                               \
    FMI(fmi_status, name)(__VA_ARGS__) { return say(unit, FMI_ERROR, "fmi2" #name " is not supported."); }
UNSUPPORTED(CancelStep, instance *unit)
UNSUPPORTED(SerializedFMUstateSize, instance *unit, state *saved, size_t *size)
UNSUPPORTED(SerializeFMUstate, instance *unit, state *saved, char *bytes, size_t size)
UNSUPPORTED(DeSerializeFMUstate, instance *unit, const char *bytes, size_t size, state **saved)
UNSUPPORTED(GetDirectionalDerivative, instance *unit, const unsigned *unknown, size_t unknowns,
            const unsigned *known, size_t knowns, const double *seed, double *result)
UNSUPPORTED(SetRealInputDerivatives, instance *unit, const unsigned *references, size_t count,
            const int *orders, const double *values)
UNSUPPORTED(GetRealOutputDerivatives, instance *unit, const unsigned *references, size_t count,
            const int *orders, double *values)
