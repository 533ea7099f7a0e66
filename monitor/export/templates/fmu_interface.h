/* The few types of the FMI 2.0 standard (Modelica Association) that a co-simulation unit needs.
 * On the standard's default platform a real is a double, an integer or a boolean an int, and a value reference
 * an unsigned int. */
#ifndef RIDEWATCH_FMU_INTERFACE_H
#define RIDEWATCH_FMU_INTERFACE_H

#include <stddef.h>

typedef enum fmi_status { FMI_OK = 0, FMI_WARNING = 1, FMI_DISCARD = 2, FMI_ERROR = 3 } fmi_status;
enum { FMI_CO_SIMULATION = 1, FMI_LAST_SUCCESSFUL_TIME = 2 };

typedef struct fmi_callbacks {
    void (*log)(void *environment, const char *instance, fmi_status status, const char *category,
                const char *format, ...);
    void *(*allocate)(size_t count, size_t size);
    void (*release)(void *memory);
    void (*step_finished)(void *environment, fmi_status status);
    void *environment;
} fmi_callbacks;

/* An importer that links several units' sources into one program gives each a prefix. */
#ifndef FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX
#endif
#define FMI_JOIN(prefix, name) prefix##name
#define FMI_NAME(prefix, name) FMI_JOIN(prefix, name)
#ifdef _WIN32
#define FMI_VISIBLE __declspec(dllexport)
#else
#define FMI_VISIBLE __attribute__((visibility("default")))
#endif
#define FMI(result, name) FMI_VISIBLE result FMI_NAME(FMI2_FUNCTION_PREFIX, fmi2##name)

#endif
