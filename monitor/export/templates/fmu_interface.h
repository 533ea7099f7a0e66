/* The few types of the FMI 2.0 standard (Modelica Association) that a co-simulation unit needs.
 * On the standard's default platform a real is a double, an integer or a boolean an int, and a value reference
 * an unsigned int. */
#ifndef RIDEWATCH_FMU_INTERFACE_H
#define RIDEWATCH_FMU_INTERFACE_H

#include <stddef.h>

#include "ridewatch/fmu_symbols.h"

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

#ifdef _WIN32
#define FMI_VISIBLE __declspec(dllexport)
#else
#define FMI_VISIBLE __attribute__((visibility("default")))
#endif

/* The standard wants a prefix on the functions of a unit that is linked from source, and none in a shared library.
 * Importers do not agree on a macro that tells which they build, so where weak names exist a function has both. */
#if defined(FMI2_OVERRIDE_FUNCTION_PREFIX) || !(defined(FMI2_FUNCTION_PREFIX) || defined(__ELF__))
#define FMI(result, name) FMI_VISIBLE result fmi2##name
#elif defined(FMI2_FUNCTION_PREFIX)
#define FMI(result, name) FMI_VISIBLE result FMU_SYMBOL(fmi2##name)
#else
#define FMI_PRAGMA(text) _Pragma(#text)
#define FMI_ALIAS(plain, prefixed) FMI_PRAGMA(weak plain = prefixed)
#define FMI(result, name) FMI_ALIAS(fmi2##name, FMU_SYMBOL(fmi2##name)) FMI_VISIBLE result FMU_SYMBOL(fmi2##name)
#endif

#endif
