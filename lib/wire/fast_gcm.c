#include "wire/fast_gcm.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#ifdef HAVE_IPSEC_MB

#include <intel-ipsec-mb.h>

struct fast_gcm {
    struct gcm_key_data key;
};

/* The routines for this processor. They are chosen once, since that takes milliseconds. */
static CRYPTO_ONCE chosen = CRYPTO_ONCE_STATIC_INIT;
static aes_gcm_pre_t expand;
static aes_gcm_enc_dec_t encrypt, decrypt;

static void choose(void)
{
    /*
     * Require the exact version of the build. The library's structures change under one soname, and
     * their sizes cannot be queried.
     */
    if (imb_get_version() != IMB_VERSION_NUM)
        return;
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("aes") ||
        !__builtin_cpu_supports("pclmul"))
        return;
    IMB_MGR *manager = alloc_mb_mgr(0);
    IMB_ARCH found = IMB_ARCH_NONE;
    if (!manager)
        return;
    init_mb_mgr_auto(manager, &found);
    if (found >= IMB_ARCH_SSE && !imb_get_errno(manager)) {
        expand = manager->gcm256_pre;
        encrypt = manager->gcm256_enc;
        decrypt = manager->gcm256_dec;
    }
    free_mb_mgr(manager);
}

struct fast_gcm *hnc_fast_gcm_new(const uint8_t key[KEY_BYTES])
{
    if (!CRYPTO_THREAD_run_once(&chosen, choose) || !expand)
        return NULL;
    struct fast_gcm *gcm = aligned_alloc(64, (sizeof *gcm + 63) / 64 * 64);
    if (gcm)
        expand(key, &gcm->key);
    return gcm;
}

void hnc_fast_gcm_free(struct fast_gcm *gcm)
{
    if (gcm)
        OPENSSL_cleanse(gcm, sizeof *gcm);
    free(gcm);
}

void hnc_fast_gcm_run(const struct fast_gcm *gcm, enum gcm_job job,
                      const uint8_t nonce[NONCE_BYTES], const uint8_t *in, size_t length,
                      uint8_t *out, uint8_t tag[TAG_BYTES])
{
    _Alignas(16) struct gcm_context_data context;
    if (job == GCM_TAG)
        encrypt(&gcm->key, &context, NULL, NULL, 0, nonce, in, length, tag, TAG_BYTES);
    else
        (job == GCM_ENCRYPT ? encrypt : decrypt)(&gcm->key, &context, out, in, length, nonce, NULL,
                                                 0, tag, TAG_BYTES);
}

#else

struct fast_gcm *hnc_fast_gcm_new(const uint8_t key[KEY_BYTES])
{
    (void)key;
    return NULL;
}

void hnc_fast_gcm_free(struct fast_gcm *gcm)
{
    (void)gcm;
}

/* There is no `gcm` to call it with. */
void hnc_fast_gcm_run(const struct fast_gcm *gcm, enum gcm_job job,
                      const uint8_t nonce[NONCE_BYTES], const uint8_t *in, size_t length,
                      uint8_t *out, uint8_t tag[TAG_BYTES])
{
    (void)gcm, (void)job, (void)nonce, (void)in, (void)length, (void)out, (void)tag;
    abort();
}

#endif
