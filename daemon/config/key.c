#include "daemon/config/key.h"

#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

bool conf_key_generate(char text[CONF_KEY_CHARACTERS + 1])
{
    uint8_t key[HNC_KEY_BYTES];
    bool made = RAND_priv_bytes(key, sizeof key) == 1;
    if (made)
        EVP_EncodeBlock((uint8_t *)text, key, sizeof key);
    explicit_bzero(key, sizeof key);
    return made;
}

bool conf_key_starts(const char *text)
{
    for (size_t i = 0; i < CONF_KEY_CHARACTERS - 1; i++)
        if (!text[i] || !strchr(alphabet, text[i]))
            return false;
    return text[CONF_KEY_CHARACTERS - 1] == '=';
}

static const char *skip_blanks(const char *text)
{
    for (size_t length; (length = conf_text_blank(text)) != 0;)
        text += length;
    return text;
}

const char *conf_key_parse(struct conf_text *text, uint8_t key[HNC_KEY_BYTES])
{
    const char *problem = conf_text_decode(text);
    if (problem)
        return problem;
    const char *start = skip_blanks(text->bytes), *end = text->bytes + text->length;
    if (start == end)
        return "it is empty";
    if (!conf_key_starts(start))
        return "a key is 44 characters of base64, the last being =";
    if (skip_blanks(start + CONF_KEY_CHARACTERS) != end)
        return "there is more in it than one key";

    uint8_t decoded[HNC_KEY_BYTES + 1]; /* the padding decodes to a byte too */
    if (EVP_DecodeBlock(decoded, (const uint8_t *)start, CONF_KEY_CHARACTERS) != sizeof decoded)
        problem = "it is not base64";
    else
        memcpy(key, decoded, HNC_KEY_BYTES);
    explicit_bzero(decoded, sizeof decoded);
    return problem;
}
