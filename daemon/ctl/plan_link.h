/* What a code loses and costs on a chain of equal links, with no feedback. */
#ifndef HNCCTL_PLAN_LINK_H
#define HNCCTL_PLAN_LINK_H

#include <stdbool.h>
#include <stddef.h>

struct link_question {
    unsigned mtu, hops;
    unsigned header; /* IP and UDP bytes */
    unsigned size;   /* of the application's datagrams */
    unsigned generation, forged;
    double loss, damage; /* shares of a link's datagrams: lost, and with some wrong byte */
    double target;
    double redundancy; /* negative: as the target calls for */
};

struct link_plan {
    unsigned dimension_parity, symbol_parity;
    unsigned repair_rows; /* a generation, beyond its source rows and its reserve */
    unsigned pieces;      /* rows that a datagram is cut into */
    unsigned segments;    /* of a row; 1 if it travels whole */
    bool checksum;
    double redundancy;
    double row_loss; /* on one link, after the inner code */
    double loss;     /* of the application's datagrams, end to end */
    double wire;     /* IP bytes on a link, over the application's */
};

/* The payload of a row that holds one datagram. */
size_t link_payload(unsigned size);

/* What the path loses without hncd, where a datagram above the MTU goes in IP fragments. */
double link_bare_loss(const struct link_question *question);

struct link_plan link_predict(const struct link_question *question, unsigned symbol_parity,
                              unsigned repair_rows);

/* The cheapest plan that meets the target, or else the one that loses least. */
struct link_plan link_choose(const struct link_question *question);

#endif
