#include "contrib/impair/model.h"

#include "util/bytes.h"
#include "util/random.h"

void impair_init(struct impair_model *model, const struct impair_settings *settings, uint64_t seed)
{
    /* Mixed, so that links with neighbouring seeds share no stretch of their sequences. */
    *model = (struct impair_model){.settings = *settings, .random = random_mix(seed)};
}

static bool happens(struct impair_model *model, double chance)
{
    return chance > 0 && random_unit(&model->random) < chance;
}

/* Gilbert's two states: a run ends with chance 1/burst, and begins as often as `loss` requires. */
static bool is_lost(struct impair_model *model)
{
    double loss = model->settings.loss;
    double burst = model->settings.burst;

    if (burst <= 1 || loss <= 0 || loss >= 1)
        return happens(model, loss);
    /* Runs are at least one datagram apart, so heavy loss needs longer ones. */
    burst = HNC_MAX(burst, loss / (1 - loss));
    model->losing = happens(model, model->losing ? 1 - 1 / burst : loss / (burst * (1 - loss)));
    return model->losing;
}

/* A drop-tail queue before a wire of fixed rate. Moves `*time` to when the last bit has left. */
static bool enqueue(struct impair_model *model, size_t bytes, double *time)
{
    const struct impair_settings *settings = &model->settings;
    double queue_ms = settings->queue_ms > 0 ? settings->queue_ms : IMPAIR_DEFAULT_QUEUE_MS;

    if (settings->rate_mbit <= 0)
        return true;
    if (model->idle_at - *time > queue_ms * 1000)
        return false;
    model->idle_at = HNC_MAX(model->idle_at, *time) + (double)bytes * 8 / settings->rate_mbit;
    *time = model->idle_at;
    return true;
}

/* One byte in each of `count` equal stretches, so that no two changes cancel. */
static void damage(struct impair_model *model, uint8_t *data, size_t length)
{
    size_t count = HNC_MIN(HNC_MAX(model->settings.damage_bytes, 1), length);

    for (size_t i = 0; i < count; i++) {
        size_t from = length * i / count;
        size_t to = length * (i + 1) / count;
        size_t at = from + random_below(&model->random, (uint32_t)(to - from));

        data[at] ^= (uint8_t)(1 + random_below(&model->random, 255));
    }
}

/* Returns the counter of whatever swallows the datagram, or NULL. */
static uint64_t *obstacle(struct impair_model *model, size_t bytes, double *time)
{
    if (model->settings.cut)
        return &model->counts.cut;
    if (model->settings.mtu && bytes > model->settings.mtu)
        return &model->counts.too_large;
    if (!enqueue(model, bytes, time))
        return &model->counts.overflowed;
    /* After the queue: a datagram lost on the wire has used its share of the rate. */
    return is_lost(model) ? &model->counts.lost : NULL;
}

unsigned impair_offer(struct impair_model *model, uint8_t *data, size_t *length, unsigned header,
                      uint64_t now, uint64_t arrivals[IMPAIR_MAX_COPIES])
{
    const struct impair_settings *settings = &model->settings;
    struct impair_counts *counts = &model->counts;
    double time = (double)now;
    uint64_t *dropped = obstacle(model, *length + header, &time);
    unsigned copies = 1;

    counts->offered++;
    counts->offered_bytes += *length + header;
    if (dropped) {
        ++*dropped;
        return 0;
    }
    if (*length && happens(model, settings->truncate)) {
        *length = random_below(&model->random, (uint32_t)*length);
        counts->truncated++;
    }
    if (*length && happens(model, settings->damage)) {
        damage(model, data, *length);
        counts->damaged++;
    }
    if (happens(model, settings->duplicate)) {
        copies++;
        counts->duplicated++;
    }
    for (unsigned i = 0; i < copies; i++) {
        double delay_ms = settings->delay_ms;

        if (settings->jitter_ms > 0)
            delay_ms += settings->jitter_ms * random_unit(&model->random);
        arrivals[i] = now + (uint64_t)(time - (double)now + delay_ms * 1000);
    }
    counts->passed += copies;
    counts->passed_bytes += copies * (*length + header);
    return copies;
}
