/* The congestion control of the simulated TCP. Amounts are segments, and times microseconds. */
#ifndef HNC_SIM_TCP_CONTROL_H
#define HNC_SIM_TCP_CONTROL_H

#include <stdbool.h>
#include <stdint.h>

#define BBR_ROUNDS 10

/* What one acknowledgement tells. */
struct tcp_sample {
    double now, rtt, least_rtt;
    double rate; /* delivered, a microsecond */
    unsigned acked, in_flight;
    bool new_round, recovering;
};

struct tcp_control {
    bool is_bbr;
    bool detailed; /* BBR also probes the round trip, and allows for acknowledgements in bursts */
    double window;
    double pace; /* segments a microsecond; 0: as the window allows */
    struct cubic {
        double threshold, peak, reno;
        double epoch, plateau; /* when growth began, and the seconds from then to the peak */
        double round_at, acked_at, round_rtt; /* the last: the least in this round */
        unsigned samples;
        bool cut; /* there has been a loss, or what seemed one */
    } cubic;
    struct bbr {
        double rates[BBR_ROUNDS], full_rate, phase_at;
        unsigned round, flat_rounds, phase;
        bool drained;
        double least_rtt, least_at;       /* of the last 10 s */
        double probe_until, before_probe; /* of PROBE_RTT: its end, or 0; the window before it */
        double extra[2], burst_at,
            burst; /* the most acknowledged beyond the rate, in 5 rounds each */
    } bbr;
};

struct tcp_control control_new(bool is_bbr, bool detailed);
void control_ack(struct tcp_control *control, const struct tcp_sample *sample);

/* Once for each round trip with a loss. */
void control_loss(struct tcp_control *control);
void control_timeout(struct tcp_control *control);

#endif
