/* A program from outside the tree: it loses a payload's row, and gets it back from a repair row. */
#include <hnc/code.h>
#include <hnc/node.h> /* unused, but it must compile as installed */

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static void must(int status)
{
    if (status != HNC_OK) {
        (void)fprintf(stderr, "%s\n", hnc_strerror(status));
        exit(1);
    }
}

int main(void)
{
    static const char *const words[] = {"lost", "and", "found"};
    uint8_t repair[HNC_MAX_ROW_BYTES];
    uint8_t *repairs[] = {repair};
    hnc_code *code;
    hnc_encoder *encoder;
    hnc_decoder *decoder;

    must(hnc_code_new(&code, 3, 1, 2, 8));
    must(hnc_encoder_new(&encoder, code, 1));
    must(hnc_decoder_new(&decoder, code, 3));
    for (unsigned i = 0; i < 3; i++) {
        const uint8_t *row;
        must(hnc_encoder_add(encoder, (const uint8_t *)words[i], strlen(words[i]), &row));
        if (i > 0)
            must(hnc_decoder_add(decoder, row, NULL));
    }
    must(hnc_encoder_emit(encoder, repairs, 1));
    must(hnc_decoder_add(decoder, repair, NULL));
    must(hnc_decoder_decode(decoder, HNC_JOINT, HNC_UNLIMITED, NULL));
    for (unsigned i = 0; i < 3; i++)
        puts((const char *)hnc_decoder_payload(decoder, i));

    hnc_decoder_free(decoder);
    hnc_encoder_free(encoder);
    hnc_code_free(code);
    return 0;
}
