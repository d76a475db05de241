/* Fused loops in C. Built with -O3 -march=native -ffast-math, so that exp comes from libmvec.
 * Fields have a ring of ghost sites, and `width` counts them. */
#include <math.h>
#include <stdint.h>
#include <string.h>

static void reflect(double *u, long width) {
    memcpy(u, u + width, width * sizeof *u);
    memcpy(u + (width - 1) * width, u + (width - 2) * width, width * sizeof *u);
    for (long row = 1; row < width - 1; row++) {
        u[row * width] = u[row * width + 1];
        u[row * width + width - 1] = u[row * width + width - 2];
    }
}

static inline double moved(const double *u, long i, long width, double D) {
    return (1 - D) * u[i] + D / 4 * ((u[i - width] + u[i + width]) + (u[i - 1] + u[i + 1]));
}

/* One long loop runs through the ghost sites too, which is faster than a short loop a row. */
__attribute__((noinline)) /* or GCC forgets `restrict`, and does not vectorise */
static void allee_step(const double *restrict n, double *restrict next, long width, double r,
                       double alpha, double D) {
    for (long i = width + 1; i < (width - 1) * width - 1; i++) {
        double m = moved(n, i, width, D);
        next[i] = m * exp(r * (1 - m) * (m - alpha));
    }
}

__attribute__((noinline))
static void predation_step(const double *restrict n, const double *restrict p,
                           double *restrict next_n, double *restrict next_p, long width, double r,
                           double beta, double alpha, double D) {
    for (long i = width + 1; i < (width - 1) * width - 1; i++) {
        double m = moved(n, i, width, D), q = moved(p, i, width, D);
        next_n[i] = m * exp(r * (1 - m) * (m - alpha) - q);
        next_p[i] = beta * m * q;
    }
}

/* `fields` holds two copies of the state. After an even number of steps the first is current. */
void cml_allee(double *fields, long width, long steps, const double *p) {
    for (long step = 0, size = width * width; step < steps; step++) {
        double *now = fields + step % 2 * size, *next = fields + (1 - step % 2) * size;
        reflect(now, width);
        allee_step(now, next, width, p[0], p[1], p[2]);
    }
}

void cml_predator_prey(double *fields, long width, long steps, const double *p) {
    for (long step = 0, size = width * width; step < steps; step++) {
        double *now = fields + step % 2 * 2 * size, *next = fields + (1 - step % 2) * 2 * size;
        reflect(now, width);
        reflect(now + size, width);
        predation_step(now, now + size, next, next + size, width, p[0], p[1], p[2], p[3]);
    }
}

/* `table` has two cumulative thresholds for each (own state, natives around, invaders around). */
void ca_competition(uint8_t *sites, long side, long steps, const uint32_t *table, uint64_t seed) {
    static const uint8_t weight[3] = {0, 5, 1};
    for (long update = 0; update < steps * side * side; update++) {
        uint64_t z = seed += 0x9E3779B97F4A7C15;
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9;
        z = (z ^ z >> 27) * 0x94D049BB133111EB;
        __uint128_t first = (__uint128_t)(z ^ z >> 31) * side;
        __uint128_t second = (__uint128_t)(uint64_t)first * side;
        long row = first >> 64, column = second >> 64;
        uint32_t luck = (uint64_t)second >> 33;
        long up = row ? row - 1 : side - 1, down = row + 1 < side ? row + 1 : 0;
        long left = column ? column - 1 : side - 1, right = column + 1 < side ? column + 1 : 0;
        uint8_t *line = sites + row * side;
        const uint32_t *entry =
            table + 2 * (25 * line[column] + weight[line[left]] + weight[line[right]] +
                         weight[sites[up * side + column]] + weight[sites[down * side + column]]);
        line[column] = (luck >= entry[0]) + (luck >= entry[1]);
    }
}
