/* About the fastest that the benchmark's job can go: Model I with three arms, every number fixed
 * at compile time, single precision, and nothing kept but the arms' counts.
 * Prints the mean allocation, then nanoseconds per patient. */
#include <stdint.h>
#include <stdio.h>
#include <time.h>

#define WIDTH 64
#define PATIENTS 100
#define ROUNDS 65536

static uint32_t w[WIDTH], x[WIDTH], y[WIDTH], z[WIDTH];

/* Blackman and Vigna's xoshiro128+, in one lane of a vector. */
static inline float next(int lane) {
    const uint32_t sum = w[lane] + z[lane], shifted = x[lane] << 9;
    y[lane] ^= w[lane];
    z[lane] ^= x[lane];
    x[lane] ^= y[lane];
    w[lane] ^= z[lane];
    y[lane] ^= shifted;
    z[lane] = (z[lane] << 11) | (z[lane] >> 21);
    return (float)(int32_t)(sum >> 8) / 16777216.0f;
}

static uint32_t seed_word(void) {
    static uint64_t state = 2026;
    state = state * 2862933555777941757ULL + 3037000493ULL;
    return (uint32_t)(state >> 32);
}

int main(void) {
    for (int lane = 0; lane < WIDTH; lane++) {
        w[lane] = seed_word(), x[lane] = seed_word(), y[lane] = seed_word(), z[lane] = seed_word();
    }
    long long on_first = 0, on_second = 0;
    const clock_t began = clock();
    for (int round = 0; round < ROUNDS; round++) {
        float first[WIDTH], second[WIDTH]; /* balls; the third arm has the rest */
        int firsts[WIDTH], seconds[WIDTH];
        for (int lane = 0; lane < WIDTH; lane++) {
            first[lane] = second[lane] = 1, firsts[lane] = seconds[lane] = 0;
        }
        for (int balls = 3; balls < 3 + PATIENTS; balls++) {
            for (int lane = 0; lane < WIDTH; lane++) {
                const float drawn = next(lane) * balls;
                const int is_first = drawn < first[lane];
                const int is_second = (drawn < first[lane] + second[lane]) - is_first;
                const int success = next(lane) < (is_first ? 0.5f : is_second ? 0.8f : 0.9f);
                const float own = success ? 1.0f : 0.0f, other = success ? 0.0f : 0.5f;
                first[lane] += is_first ? own : other;
                second[lane] += is_second ? own : other;
                firsts[lane] += is_first, seconds[lane] += is_second;
            }
        }
        for (int lane = 0; lane < WIDTH; lane++) on_first += firsts[lane], on_second += seconds[lane];
    }
    const double seconds = (double)(clock() - began) / CLOCKS_PER_SEC;
    const double all = (double)ROUNDS * WIDTH * PATIENTS;
    printf("%f %f %f\n", on_first / all, on_second / all, 1 - (on_first + on_second) / all);
    printf("%f\n", seconds * 1e9 / all);
    return 0;
}
