/* A program that runs one C estimator for the bench: it reads requests and writes an answer to
 * each. protocol.py has the same two layouts. */

#include <stddef.h>
#include <stdint.h>

enum { INIT, STEP, HOLD };

typedef struct {
    uint32_t action;
    float dt_s; /* for INIT, the guess */
    float voltage_v, current_a, temperature_c;
} request;

typedef struct {
    float soc, sigma;
    float cost; /* of a STEP, in nanoseconds or instructions; else NAN */
    uint32_t bytes; /* of stack so far; in the greeting, of the state */
} answer;

#define FAULT (-1.0f) /* as a cost: the processor has faulted */

/* adapter.c */
extern const uint32_t cellbench_state_bytes;
void cellbench_init(float guess);
float cellbench_step(float dt_s, float voltage_v, float current_a, float temperature_c);
float cellbench_sigma(void);
