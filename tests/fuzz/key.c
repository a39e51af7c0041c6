/* Key text: whatever is accepted holds the key's own base64. */
#include "daemon/config/key.h"
#include "tests/fuzz/fuzz.h"

#include <openssl/evp.h>
#include <string.h>

int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    static const char line[] = " 4OHi4+Tl5ufo6err7O3u7/Dx8vP09fb3+Pn6+/z9/v8=\r\n";
    static const char public_key[] = "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo=";
    (void)argc, (void)argv;
    fuzz_seed(public_key, strlen(public_key));
    for (size_t width = 1; width <= 4; width *= 2) {
        char wide[4 * sizeof line] = "";
        for (size_t i = 0; line[i]; i++)
            wide[i * width] = line[i];
        fuzz_seed(wide, width * strlen(line));
    }
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct conf_text text = {calloc(size + 1, 1), size};
    uint8_t key[HNC_KEY_BYTES];
    char again[CONF_KEY_CHARACTERS + 1];

    memcpy(text.bytes, data, size);
    if (!conf_key_parse_public(text.bytes, key))
        FUZZ_CHECK(strstr(text.bytes, conf_key_text(key, again)) && key[HNC_KEY_BYTES - 1] < 0x80);
    if (!conf_key_parse(&text, key)) {
        EVP_EncodeBlock((uint8_t *)again, key, sizeof key);
        again[CONF_KEY_CHARACTERS - 2] = '\0'; /* the last character has two spare bits */
        FUZZ_CHECK(strlen(text.bytes) == text.length && strstr(text.bytes, again));
    }
    conf_text_free(&text);
    return 0;
}
