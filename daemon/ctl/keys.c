/* `hncctl keygen` and `hncctl pubkey`. */
#include "daemon/ctl/ctl.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

bool ctl_generate_key(char key[CONF_KEY_CHARACTERS + 1])
{
    bool made = conf_key_generate(key);
    if (!made)
        ctl_fail(CTL_FAILED, "the system gave no randomness for a key");
    return made;
}

bool ctl_derive_key(struct conf_text *text, uint8_t public_key[HNC_KEY_BYTES])
{
    uint8_t secret[HNC_KEY_BYTES];
    const char *problem = conf_key_parse(text, secret);
    int status = problem ? HNC_INVALID : hnc_public_key(secret, public_key);

    explicit_bzero(secret, sizeof secret);
    if (problem)
        ctl_fail(CTL_FAILED, "that is not a private key: %s; give what `hncctl keygen` printed",
                 problem);
    else if (status != HNC_OK)
        ctl_fail(CTL_FAILED, "cannot derive a public key: %s", hnc_strerror(status));
    return status == HNC_OK;
}

int keygen_main(void)
{
    char key[CONF_KEY_CHARACTERS + 1];
    struct stat file;

    /* Makes the file private. With the usual umask, hncd would refuse `hncctl keygen > FILE`. */
    if (fstat(STDOUT_FILENO, &file) == 0 && S_ISREG(file.st_mode) && !file.st_size)
        (void)fchmod(STDOUT_FILENO, file.st_mode & (S_IRWXU | S_IRGRP));
    if (!ctl_generate_key(key))
        return CTL_FAILED;
    puts(key);
    explicit_bzero(key, sizeof key);
    return CTL_OK;
}

/* Reads standard input without stdio, whose buffer cannot be wiped. */
static bool read_input(struct conf_text *text)
{
    ssize_t got = 1;

    while (got > 0 && text->length <= CONF_KEY_FILE_BYTES) {
        got =
            read(STDIN_FILENO, text->bytes + text->length, CONF_KEY_FILE_BYTES + 1 - text->length);
        text->length += got > 0 ? (size_t)got : 0;
    }
    if (got < 0)
        ctl_fail(CTL_FAILED, "cannot read standard input: %s", strerror(errno));
    else if (got)
        ctl_fail(CTL_FAILED, "that is not a private key: it is far too long");
    return !got;
}

int pubkey_main(void)
{
    char key[CONF_KEY_CHARACTERS + 1];
    uint8_t public_key[HNC_KEY_BYTES];

    if (isatty(STDIN_FILENO)) /* typing a secret would show it */
        return ctl_fail(CTL_USAGE, "usage: hncctl pubkey < FILE");
    struct conf_text text = {calloc(CONF_KEY_FILE_BYTES + 2, 1), 0};
    if (!text.bytes)
        return ctl_fail(CTL_FAILED, "out of memory");
    bool fine = read_input(&text) && ctl_derive_key(&text, public_key);
    conf_text_free(&text);
    if (fine)
        puts(conf_key_text(public_key, key));
    return fine ? CTL_OK : CTL_FAILED;
}
