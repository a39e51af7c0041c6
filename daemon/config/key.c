#include "daemon/config/key.h"

#include <openssl/evp.h>
#include <openssl/rand.h>
#include <string.h>

static const char alphabet[] = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

const char *conf_key_text(const uint8_t key[HNC_KEY_BYTES], char text[CONF_KEY_CHARACTERS + 1])
{
    EVP_EncodeBlock((uint8_t *)text, key, HNC_KEY_BYTES);
    return text;
}

bool conf_key_generate(char text[CONF_KEY_CHARACTERS + 1])
{
    uint8_t key[HNC_KEY_BYTES];
    bool made = RAND_priv_bytes(key, sizeof key) == 1;
    if (made)
        conf_key_text(key, text);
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

static bool decode(const char *text, uint8_t key[HNC_KEY_BYTES])
{
    uint8_t decoded[HNC_KEY_BYTES + 1]; /* the padding decodes to a byte too */
    bool fine =
        EVP_DecodeBlock(decoded, (const uint8_t *)text, CONF_KEY_CHARACTERS) == sizeof decoded;
    if (fine)
        memcpy(key, decoded, HNC_KEY_BYTES);
    explicit_bzero(decoded, sizeof decoded);
    return fine;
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
    return decode(start, key) ? NULL : "it is not base64";
}

/* Whether a number, with its lowest byte first, is below 2^255 - 19. */
static bool is_reduced(const uint8_t key[HNC_KEY_BYTES])
{
    if (key[HNC_KEY_BYTES - 1] != 0x7f)
        return key[HNC_KEY_BYTES - 1] < 0x7f;
    for (size_t i = 1; i < HNC_KEY_BYTES - 1; i++)
        if (key[i] != 0xff)
            return true;
    return key[0] < 0xed;
}

/* With these points, X25519 gives zero whatever the private key is. */
static bool has_low_order(const char *text)
{
    static const char *const points[] = {
        "AAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",
        "AQAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAA=",
        "7P///////////////////////////////////////38=",
        "4Ot6fDtBuK4WVuP68Z/EatoJjeucMrH9hmIFFl9JuAA=",
        "X5yVvKNQjCSx0LFVnIPvWwREXMRYHI6G2CJO3dCfEVc=",
    };
    for (size_t i = 0; i < sizeof points / sizeof *points; i++)
        if (strcmp(text, points[i]) == 0)
            return true;
    return false;
}

const char *conf_key_parse_public(const char *text, uint8_t key[HNC_KEY_BYTES])
{
    char again[CONF_KEY_CHARACTERS + 1];
    const char *start = skip_blanks(text), *problem = NULL;

    if (!conf_key_starts(start) || *skip_blanks(start + CONF_KEY_CHARACTERS) || !decode(start, key))
        return "a key is 44 characters of base64, the last being =";
    if (strncmp(conf_key_text(key, again), start, CONF_KEY_CHARACTERS) != 0)
        problem = "the character before its = is wrong";
    else if (!is_reduced(key))
        problem = "it looks like a private key, which must stay on its own host";
    else if (has_low_order(again))
        problem = "no private key has this public key";
    explicit_bzero(again, sizeof again);
    return problem;
}
