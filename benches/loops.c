/* Three closed loops as one would write them by hand: Euler steps, with the guards read at each.
 * Usage: loops PLANT SUBSTEPS RUNS UNTIL. Prints the mean cost, and the seconds for each run.
 * scripts/loops.py has the same logics for hybc. */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* The time between two draws, which is cut into SUBSTEPS steps. */
#define PERIOD 0.1
#define ROOMS 11

static uint64_t seed = 88172645463325252u;

static double uniform(double low, double high) {
    seed ^= seed << 13;
    seed ^= seed >> 7;
    seed ^= seed << 17;
    return low + (high - low) * (double)(seed >> 11) * 0x1p-53;
}

static double tower(long periods, int substeps) {
    double level = uniform(3, 6), bill = 0, step = PERIOD / substeps;
    int on = 0;
    for (long period = 0; period < periods; period++) {
        double surge = uniform(-0.5, 0.5), hour = period % 240 * PERIOD;
        for (int substep = 0; substep < substeps; substep++) {
            double t = hour + (substep + 0.5) * step;
            if (!on && level <= (t < 6 ? 6 : 3)) {
                on = 1;
                bill += 0.4;
            } else if (on && level >= (t < 6 ? 7.5 : 4)) {
                on = 0;
            }
            level += step * (1.4 * on - 0.7 * (1 + 0.8 * sin(M_PI * (t - 12) / 12)) * (1 + surge));
            bill += step * on * 10 * (t < 6 ? 0.1 : t < 16 ? 0.2 : t < 21 ? 0.45 : 0.1);
        }
    }
    return bill;
}

static double accumulator(long periods, int substeps) {
    static const double NOMINAL[10] = {0, 1.2, 0, 0, 1.2, 2.5, 0, 1.7, 0.5, 0};
    double v = uniform(6, 20), volume = 0, step = PERIOD / substeps;
    long dwell = 0;
    int on = 0;
    for (long period = 0; period < periods; period++) {
        double ripple = uniform(-0.1, 0.1), nominal = NOMINAL[period % 200 / 20];
        double demand = nominal > 0 ? nominal + ripple : 0;
        for (int substep = 0; substep < substeps; substep++, dwell++) {
            if (dwell >= 20 * substeps && (on ? v >= 18 : v <= 12)) {
                on = !on;
                dwell = 0;
            }
            v += step * (2.2 * on - demand);
            volume += step * v;
        }
    }
    return volume;
}

static double rooms(long periods, int substeps) {
    static const double LOSS[ROOMS] = {0.4, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.3, 0.4};
    static const double POWER[ROOMS] = {6, 7, 8, 6, 7, 8, 6, 7, 8, 6, 7};
    double padded[ROOMS + 2], *T = padded + 1, rate[ROOMS], costs[ROOMS] = {0}, on[ROOMS] = {0};
    double step = PERIOD / substeps, cost = 0;
    for (int i = 0; i < ROOMS; i++) T[i] = uniform(14, 18);
    for (long count = 0; count < periods * substeps; count++) {
        T[-1] = T[0];
        T[ROOMS] = T[ROOMS - 1];
        for (int i = 0; i < ROOMS; i++) {
            double next = T[i] <= 15.4 ? 1 : T[i] >= 16.6 ? 0 : on[i];
            costs[i] += step * (T[i] - 16) * (T[i] - 16) + 0.05 * fabs(next - on[i]);
            on[i] = next;
            rate[i] = LOSS[i] * (4 - T[i]) + on[i] * POWER[i] + 0.5 * (T[i - 1] + T[i + 1]) - T[i];
        }
        for (int i = 0; i < ROOMS; i++) T[i] += step * rate[i];
    }
    for (int i = 0; i < ROOMS; i++) cost += costs[i];
    return cost;
}

int main(int count, char **arguments) {
    if (count != 5) return 2;
    const char *plant = arguments[1];
    double (*run)(long, int) =
        !strcmp(plant, "tower") ? tower : !strcmp(plant, "rooms") ? rooms : accumulator;
    int substeps = atoi(arguments[2]), runs = atoi(arguments[3]);
    double until = atof(arguments[4]), cost = 0;
    clock_t started = clock();
    for (int each = 0; each < runs; each++) cost += run(lround(until / PERIOD), substeps) / until;
    printf("%.17g %.6g\n", cost / runs, (double)(clock() - started) / CLOCKS_PER_SEC / runs);
    return 0;
}
