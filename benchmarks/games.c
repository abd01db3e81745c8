/* Sequential Fermi in group games with three or four strategies, as the field writes it.
   -DVOLUNTARY, -DPEER_PUNISHMENT or -DPOOL_PUNISHMENT chooses the game, and -DDEGREE=4 fixes the degree. */
#include <math.h>
#include <stdint.h>

#ifdef DEGREE
#define FIRST(agent) (DEGREE * (agent))
#else
#define FIRST(agent) starts[agent]
#endif

enum { DEFECT = 0, COOPERATE = 1, ABSTAIN = 2, PUNISH = 2, HYPOCRITE = 3 };

static uint64_t state = 88172645463325252ULL;

static inline uint64_t xorshift(void) {
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

static inline int below(int count) { return (xorshift() >> 32) * count >> 32; }

/* What one group pays a member. The parameters are in the order of the built-in game's arguments. */
static inline double pays(int own, const int *group, int size, const double *parameters) {
    double r = parameters[0];
#if defined VOLUNTARY
    int players = group[DEFECT] + group[COOPERATE];
    if (own == ABSTAIN || players < 2) return parameters[1];
    return r * group[COOPERATE] / players - (own == COOPERATE);
#elif defined PEER_PUNISHMENT
    int pays_in = own == COOPERATE || own == PUNISH;
    int other_hypocrites = group[HYPOCRITE] - (own == HYPOCRITE);
    double payoff = r * (group[COOPERATE] + group[PUNISH]) * (1.0 / size) - pays_in;
    if (!pays_in) payoff -= parameters[1] * (group[PUNISH] + other_hypocrites) * (1.0 / (size - 1));
    if (own >= PUNISH) payoff -= parameters[2] * (group[DEFECT] + other_hypocrites) * (1.0 / (size - 1));
    return payoff;
#elif defined POOL_PUNISHMENT
    double share = r * (group[COOPERATE] + group[PUNISH]) * (1.0 / size);
    if (own == DEFECT) return share - parameters[1] * (group[PUNISH] > 0);
    return share - 1 - parameters[2] * (own == PUNISH);
#endif
}

static inline double paid_by(const int *starts, const int *ends, const uint8_t *strategies, int host, int own,
                             const double *parameters) {
    int group[4] = {0};
    int degree = FIRST(host + 1) - FIRST(host);
    group[strategies[host]]++;
    for (int place = 0; place < degree; place++) group[strategies[ends[FIRST(host) + place]]]++;
    return pays(own, group, degree + 1, parameters);
}

static inline double payoff(const int *starts, const int *ends, const uint8_t *strategies, int agent,
                            const double *parameters) {
    int own = strategies[agent];
    double total = paid_by(starts, ends, strategies, agent, own, parameters);
    for (int edge = FIRST(agent); edge < FIRST(agent + 1); edge++)
        total += paid_by(starts, ends, strategies, ends[edge], own, parameters);
    return total;
}

void run(const int *starts, const int *ends, uint8_t *strategies, int agents, int steps, const double *parameters,
         double noise) {
    for (long update = 0; update < (long)steps * agents; update++) {
        int agent = below(agents);
        int other = ends[FIRST(agent) + below(FIRST(agent + 1) - FIRST(agent))];
        if (strategies[agent] == strategies[other]) continue;
        double gap = payoff(starts, ends, strategies, agent, parameters) -
                     payoff(starts, ends, strategies, other, parameters);
        if ((xorshift() >> 11) * 0x1p-53 < 1 / (1 + exp(gap / noise))) strategies[agent] = strategies[other];
    }
}
