#include "node/peer/exchange_send.h"

void hnc_exchange_send(struct peer *peer, size_t number, const struct hnc_path *to,
                       const uint8_t *message, size_t length)
{
    if (!length)
        return;
    hnc_exchange_write_packet(hnc_peer_transmit(peer, number, to, EXCHANGE_OFFSET + length),
                              peer->send_id, message, length);
    peer->stats.datagrams_sent++;
    peer->stats.bytes_sent += EXCHANGE_OFFSET + length + to->header;
}

void hnc_exchange_send_initiation(struct path *path, const struct hnc_path *to)
{
    struct peer *peer = path->peer;
    const struct source_route direct = {0};
    uint8_t message[EXCHANGE_MAX_BYTES];
    if (!agreement_exists(peer->agreement))
        return;
    size_t length = hnc_agreement_write_initiation(peer->agreement, &direct, message);
    if (!length)
        length = hnc_agreement_write_ping(peer->agreement, &direct, 0, message);
    hnc_exchange_send(peer, path->number, to, message, length);
}
