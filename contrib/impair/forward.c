/* Forwards datagrams one way and does nothing else: the floor for what any tunnel costs. */
#include "contrib/impair/udp.h"
#include "contrib/impair/words.h"

#include <err.h>
#include <stdlib.h>

static void pass_on(void *batch, const struct udp_datagram *datagram)
{
    udp_add(batch, datagram->data, datagram->length);
}

int main(int argc, char **argv)
{
    struct udp_batch batch = {.segmented = true};
    union udp_address local;

    if (argc != 3 || !udp_parse(argv[1], &local) || !udp_parse(argv[2], &batch.to))
        errx(2, "usage: forward LISTEN TARGET, each as 127.0.0.1:7400 or [::1]:7400");

    int fd = udp_open(&local, UDP_COALESCED);

    if (fd < 0)
        err(EXIT_FAILURE, "cannot listen on %s", argv[1]);
    batch.fd = udp_open_towards(&batch.to, 0);
    if (batch.fd < 0)
        err(EXIT_FAILURE, "cannot open a socket towards %s", argv[2]);
    word_print(json_pack("{si}", "port", udp_port(fd)));
    for (;;) {
        udp_receive(fd, true, pass_on, &batch);
        udp_flush(&batch);
    }
}
