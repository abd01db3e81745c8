/* Sequential Fermi in the public goods game, as the field writes it. -DDEGREE=4 fixes the degree at compile time. */
#include <math.h>
#include <stdint.h>

#ifdef DEGREE
#define FIRST(agent) (DEGREE * (agent))
#else
#define FIRST(agent) starts[agent]
#endif

static uint64_t state = 88172645463325252ULL;

static inline uint64_t xorshift(void) {
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

static inline int below(int count) { return (xorshift() >> 32) * count >> 32; }

static inline double share(const int *starts, const int *ends, const uint8_t *strategies, int host) {
    int cooperators = strategies[host];
    for (int edge = FIRST(host); edge < FIRST(host + 1); edge++) cooperators += strategies[ends[edge]];
    return cooperators * (1.0 / (FIRST(host + 1) - FIRST(host) + 1));
}

static inline double payoff(const int *starts, const int *ends, const uint8_t *strategies, int agent, double r) {
    double total = share(starts, ends, strategies, agent);
    for (int edge = FIRST(agent); edge < FIRST(agent + 1); edge++) total += share(starts, ends, strategies, ends[edge]);
    return r * total - (FIRST(agent + 1) - FIRST(agent) + 1) * strategies[agent];
}

void run(const int *starts, const int *ends, uint8_t *strategies, int agents, int steps, double r, double noise) {
    for (long update = 0; update < (long)steps * agents; update++) {
        int agent = below(agents), other = ends[FIRST(agent) + below(FIRST(agent + 1) - FIRST(agent))];
        if (strategies[agent] == strategies[other]) continue;
        double gap = payoff(starts, ends, strategies, agent, r) - payoff(starts, ends, strategies, other, r);
        if ((xorshift() >> 11) * 0x1p-53 < 1 / (1 + exp(gap / noise))) strategies[agent] = strategies[other];
    }
}
