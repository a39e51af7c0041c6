/*
 * One side of a Noise handshake, for test_noise.py. It reads a line of hex for each of: its private
 * key, the peer's public key, the prologue, its payload, and the peer's message. It writes a line
 * for each of: its message, the peer's payload, the keys to send and to receive, and the hash.
 */
#include "wire/noise.h"

#include <openssl/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static struct bytes {
    uint8_t data[NOISE_MAX_BYTES];
    size_t length;
} private_key, public_key, prologue, payload, in, out, heard;

static void need(bool good, const char *what)
{
    if (good)
        return;
    (void)fprintf(stderr, "%s failed\n", what);
    exit(1);
}

static void get(struct bytes *to)
{
    static char line[2 * NOISE_MAX_BYTES + 2];
    need(fgets(line, sizeof line, stdin) != NULL, "input");
    line[strcspn(line, "\n")] = '\0';
    need(OPENSSL_hexstr2buf_ex(to->data, sizeof to->data, &to->length, line, '\0') == 1, "hex");
}

static void put(const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++)
        printf("%02x", data[i]);
    need(puts("") >= 0 && fflush(stdout) == 0, "output");
}

int main(int argc, char **argv)
{
    if (argc != 2 || (strcmp(argv[1], "initiator") != 0 && strcmp(argv[1], "responder") != 0)) {
        (void)fprintf(stderr, "usage: %s initiator|responder\n", argv[0]);
        return 2;
    }
    struct noise_keypair local;
    struct noise_peer peer;
    struct noise noise;
    struct noise_keys keys;
    get(&private_key);
    get(&public_key);
    get(&prologue);
    get(&payload);
    need(hnc_noise_keypair(&local, private_key.data), "keypair");
    need(hnc_noise_peer(&peer, &local, public_key.data), "peer");
    need(hnc_noise_start(&noise, prologue.data, prologue.length), "start");
    if (!strcmp(argv[1], "initiator")) {
        need(hnc_noise_write_initiation(&noise, &local, &peer, NULL, payload.data, payload.length,
                                        out.data),
             "write_initiation");
        put(out.data, NOISE_INITIATION_BYTES + payload.length);
        get(&in);
        need(hnc_noise_read_response(&noise, &local, in.data, in.length, heard.data, &keys),
             "read_response");
        put(heard.data, in.length - NOISE_RESPONSE_BYTES);
    } else {
        get(&in);
        need(hnc_noise_identify(&noise, &local, in.data, in.length), "identify");
        need(hnc_noise_read_initiation(&noise, &peer, in.data, in.length, heard.data),
             "read_initiation");
        need(hnc_noise_write_response(&noise, NULL, payload.data, payload.length, out.data, &keys),
             "write_response");
        put(out.data, NOISE_RESPONSE_BYTES + payload.length);
        put(heard.data, in.length - NOISE_INITIATION_BYTES);
    }
    put(keys.send, KEY_BYTES);
    put(keys.receive, KEY_BYTES);
    put(keys.hash, KEY_BYTES);
    return 0;
}
