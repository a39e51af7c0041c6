#include "wire/hello.h"

#include "util/bytes.h"
#include "wire/control.h"
#include "wire/guard.h"

#include <openssl/crypto.h>
#include <string.h>

/* Offsets in the message, after the nonce. */
enum {
    KEY_PHASE = 12,
    SEQUENCE = 14,
    CHALLENGE = 20,
    ECHO = 28,
    KNOWS = 36,
    FLAGS = 40,
    EXTENSIONS = 41
};

enum extension {
    EXTENSION_FEATURES = 1,
    EXTENSION_PATH = 2,
    EXTENSION_KEEPALIVE = 3,
};

/* All of them fit the 16 bytes that the least MTU leaves. */
#define MOST_EXTENSION_BYTES 16U

static size_t put_extension(uint8_t *to, enum extension type, unsigned value, unsigned bytes)
{
    if (!value)
        return 0;
    to[0] = (uint8_t)type;
    to[1] = (uint8_t)bytes;
    put_be(to + 2, value, bytes);
    return 2 + bytes;
}

static size_t write_extensions(uint8_t *to, const struct hello *hello)
{
    size_t length = put_extension(to, EXTENSION_FEATURES, hello->features, 2);
    length +=
        put_extension(to + length, EXTENSION_PATH, (unsigned)hello->path << 8 | hello->backup, 2);
    return length + put_extension(to + length, EXTENSION_KEEPALIVE, hello->keepalive_ms, 3);
}

/* It skips types that it does not know, and the rest of a value that is longer than it knows. */
static void read_extensions(const uint8_t *from, size_t length, struct hello *hello)
{
    while (length >= 2 && length - 2 >= from[1]) {
        size_t size = from[1];
        if (from[0] == EXTENSION_FEATURES && size >= 2) {
            hello->features = (uint16_t)get_be(from + 2, 2);
        } else if (from[0] == EXTENSION_PATH && size >= 2) {
            hello->path = from[2];
            hello->backup = from[3] & 1;
        } else if (from[0] == EXTENSION_KEEPALIVE && size >= 3) {
            hello->keepalive_ms = (uint32_t)get_be(from + 2, 3);
        }
        from += 2 + size;
        length -= 2 + size;
    }
}

size_t hnc_hello_bytes(const struct hello *hello)
{
    uint8_t scratch[MOST_EXTENSION_BYTES];
    return HELLO_BYTES + write_extensions(scratch, hello);
}

/* HMAC over the type, the peer id and the message. No nonce is agreed yet, so GMAC cannot serve. */
static bool make_tag(const uint8_t *datagram, size_t length, const uint8_t key[KEY_BYTES],
                     uint8_t out[KEY_BYTES])
{
    uint8_t text[1 + FRAME_TAG + CONTROL_MAX_BYTES];
    size_t head = FRAME_TAG - FRAME_TYPE;
    size_t message = length - FRAME_BYTES - GUARD_BYTES;
    text[0] = 0; /* no derivation under this key starts with an empty label */
    memcpy(text + 1, datagram + FRAME_TYPE, head);
    memcpy(text + 1 + head, datagram + FRAME_BYTES, message);
    return hnc_keys_hmac(key, text, 1 + head + message, out);
}

void hnc_hello_write(uint8_t *datagram, const struct hello *hello, enum urgency urgency,
                     uint64_t peer_id, const uint8_t direction_key[KEY_BYTES])
{
    uint8_t *message = datagram + FRAME_BYTES;
    uint8_t tag[KEY_BYTES] = {0};
    datagram[FRAME_TYPE] = (uint8_t)(WIRE_VERSION << 5 | FRAME_HELLO << 2 | urgency);
    put_be(datagram + FRAME_SESSION, peer_id, 6);
    memcpy(message, hello->nonce, SESSION_NONCE_BYTES);
    put_be(message + KEY_PHASE, hello->key_phase, 2);
    put_be(message + SEQUENCE, hello->sequence, 6);
    put_be(message + CHALLENGE, hello->challenge, 8);
    put_be(message + ECHO, hello->echo, 8);
    put_be(message + KNOWS, hello->knows, 4);
    size_t length = HELLO_BYTES + write_extensions(message + EXTENSIONS, hello);
    message[FLAGS] = (uint8_t)(hello->flags | (length > HELLO_BYTES ? HELLO_EXTENDED : 0));
    hnc_control_guard(datagram, length);
    make_tag(datagram, length, direction_key, tag); /* on failure it is as good as lost */
    memcpy(datagram + FRAME_TAG, tag, TAG_BYTES);
    hnc_frame_guard(datagram, length);
}

uint64_t hnc_hello_peer_id(const uint8_t *datagram)
{
    return get_be(datagram + FRAME_SESSION, 6);
}

bool hnc_hello_read(const uint8_t *datagram, size_t length, const uint8_t direction_key[KEY_BYTES],
                    struct hello *hello)
{
    const uint8_t *message = datagram + FRAME_BYTES;
    uint8_t tag[KEY_BYTES];
    if (length < HELLO_BYTES || length > CONTROL_MAX_BYTES ||
        !make_tag(datagram, length, direction_key, tag) ||
        CRYPTO_memcmp(tag, datagram + FRAME_TAG, TAG_BYTES) != 0)
        return false;
    *hello = (struct hello){0};
    memcpy(hello->nonce, message, SESSION_NONCE_BYTES);
    hello->key_phase = (uint16_t)get_be(message + KEY_PHASE, 2);
    hello->sequence = get_be(message + SEQUENCE, 6);
    hello->challenge = get_be(message + CHALLENGE, 8);
    hello->echo = get_be(message + ECHO, 8);
    hello->knows = (uint32_t)get_be(message + KNOWS, 4);
    hello->flags = message[FLAGS];
    if (hello->flags & HELLO_EXTENDED)
        read_extensions(message + EXTENSIONS, length - HELLO_BYTES, hello);
    return true;
}
