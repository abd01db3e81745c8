/* Two rules for a two-player game that update one agent at a time, as the field writes them. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

static uint64_t state = 88172645463325252ULL;

static inline uint64_t xorshift(void) {
    state ^= state << 13;
    state ^= state >> 7;
    return state ^= state << 17;
}

static inline int below(int count) { return (xorshift() >> 32) * count >> 32; }

static inline double uniform(void) { return (xorshift() >> 11) * 0x1p-53; }

static inline double payoff(const int *neighbours, int degree, const uint8_t *strategies, int agent, double temptation,
                            double sucker) {
    int cooperators = 0;
    for (int place = 0; place < degree; place++) cooperators += strategies[neighbours[place]];
    return strategies[agent] ? cooperators + sucker * (degree - cooperators) : temptation * cooperators;
}

/* Fermi imitation on the square lattice, in which each agent is copied in proportion to its influence. */
void teaching(const int *ends, uint8_t *strategies, const double *influence, int agents, int steps, double temptation,
              double sucker, double noise) {
    for (long update = 0; update < (long)steps * agents; update++) {
        int agent = below(agents);
        int other = ends[4 * agent + below(4)];
        if (strategies[agent] == strategies[other]) continue;
        double gap = payoff(ends + 4 * agent, 4, strategies, agent, temptation, sucker) -
                     payoff(ends + 4 * other, 4, strategies, other, temptation, sucker);
        if (uniform() < influence[other] / (1 + exp(gap / noise))) strategies[agent] = strategies[other];
    }
}

static inline int place_of(const int *neighbours, int degree, int other) {
    for (int place = 0; place < degree; place++)
        if (neighbours[place] == other) return place;
    return -1;
}

/* An agent imitates a neighbour, or else tries to move its link from a defector to one of that defector's neighbours.
   A list that is full is given twice the room. */
void adjusting_ties(const int *starts, const int *ends, uint8_t *strategies, int agents, int steps, double temptation,
                    double sucker, double noise, double imitation_probability) {
    int **lists = malloc(sizeof(int *) * agents);
    int *degrees = malloc(sizeof(int) * agents);
    int *capacities = malloc(sizeof(int) * agents);
    for (int agent = 0; agent < agents; agent++) {
        degrees[agent] = starts[agent + 1] - starts[agent];
        capacities[agent] = 2 * degrees[agent];
        lists[agent] = malloc(sizeof(int) * capacities[agent]);
        for (int place = 0; place < degrees[agent]; place++) lists[agent][place] = ends[starts[agent] + place];
    }
    for (long update = 0; update < (long)steps * agents; update++) {
        int agent = below(agents);
        int *own_list = lists[agent];
        int place = below(degrees[agent]);
        int other = own_list[place];
        int *other_list = lists[other];
        int imitates = uniform() < imitation_probability;
        if (imitates ? strategies[agent] == strategies[other] : strategies[other] || degrees[other] == 1) continue;
        double gap = payoff(own_list, degrees[agent], strategies, agent, temptation, sucker) -
                     payoff(other_list, degrees[other], strategies, other, temptation, sucker);
        int other_wins = uniform() < 1 / (1 + exp(gap / noise));
        if (imitates) {
            if (other_wins) strategies[agent] = strategies[other];
        } else if (!other_wins) {
            int partner = other_list[below(degrees[other])];
            if (partner == agent || place_of(own_list, degrees[agent], partner) >= 0) continue;
            own_list[place] = partner;
            int vacated = place_of(other_list, degrees[other], agent);
            other_list[vacated] = other_list[--degrees[other]];
            if (degrees[partner] == capacities[partner]) {
                capacities[partner] *= 2;
                lists[partner] = realloc(lists[partner], sizeof(int) * capacities[partner]);
            }
            lists[partner][degrees[partner]++] = agent;
        }
    }
    for (int agent = 0; agent < agents; agent++) free(lists[agent]);
    free(lists);
    free(capacities);
    free(degrees);
}
