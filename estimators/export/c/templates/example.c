/* Runs the estimator on test_vectors.csv, through a simulated reset, and checks its answers.
 *
 *     cc -std=c99 -O2 ${ p }.c example.c -lm -o example && ./example
 */

#include <math.h>
#include <stdio.h>

#include "${ p }.h"

#define TOLERANCE ${ tolerance } /* the vectors were computed in double precision */

static ${ p }_state state;
static uint8_t eeprom[${ P }_SAVED_BYTES];

int main(int argc, char *argv[])
{
    const char *path = argc > 1 ? argv[1] : "test_vectors.csv";
    FILE *vectors = fopen(path, "r");
    float dt_s, voltage_v, current_a, temperature_c, expected;
    float soc = NAN;
    int samples = 0;
    int wrong = 0;

    if (vectors == NULL || fscanf(vectors, "%*s") == EOF) { /* skips the heading */
        fprintf(stderr, "Cannot read %s.\n", path);
        return 2;
    }
    ${ p }_init(&state, NAN);
    while (fscanf(vectors, "%f,%f,%f,%f,%f,%*f", &dt_s, &voltage_v, &current_a, &temperature_c,
                  &expected) == 5) {
        soc = ${ p }_step(&state, dt_s, voltage_v, current_a, temperature_c);
        if (!(fabsf(soc - expected) <= TOLERANCE)) {
            wrong++;
        }
        if (++samples == 100) {
            ${ p }_save(&state, eeprom, sizeof eeprom);
            /* The power fails here, and comes back. */
            if (!${ p }_restore(&state, eeprom, sizeof eeprom)) {
                ${ p }_init(&state, NAN);
            }
        }
    }
    fclose(vectors);
%% if name == "luenberger"
    printf("SoC %.2f %%\n", 100.0 * (double)soc);
%% else
    printf("SoC %.2f %% +/- %.2f\n", 100.0 * (double)soc, 100.0 * (double)${ p }_sigma(&state));
%% endif
%% if name == "joint"
    ${ p }_identified found;
    if (${ p }_identify(&state, &found)) {
        printf("${ size_name } %.4g, resistance_ohm %.3g, current_offset_a %.2g\n", (double)found.${ size_name },
               (double)found.resistance_ohm, (double)found.current_offset_a);
    }
%% endif
    printf("%d of %d samples agree with cellbench.\n", samples - wrong, samples);
    return samples > 0 && wrong == 0 ? 0 : 1;
}
