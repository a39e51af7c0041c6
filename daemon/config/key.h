/* A key as text: 32 bytes in base64, on one line. */
#ifndef HNCD_CONFIG_KEY_H
#define HNCD_CONFIG_KEY_H

#include "daemon/config/text.h"

#include <hnc/node.h>

#define CONF_KEY_CHARACTERS 44
#define CONF_KEY_FILE_BYTES 4096

/* Returns false if the system has no randomness to give. */
bool conf_key_generate(char text[CONF_KEY_CHARACTERS + 1]);

/* Takes the bytes of a key file, and may decode them. Returns NULL, or what is wrong. */
const char *conf_key_parse(struct conf_text *text, uint8_t key[HNC_KEY_BYTES]);

/* Takes a public key as conf_key_text() writes it, and in no other form. NULL, or what is wrong. */
const char *conf_key_parse_public(const char *text, uint8_t key[HNC_KEY_BYTES]);

const char *conf_key_text(const uint8_t key[HNC_KEY_BYTES], char text[CONF_KEY_CHARACTERS + 1]);

/* Whether a string starts with what looks like a key. */
bool conf_key_starts(const char *text);

#endif
