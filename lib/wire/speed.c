#include "wire/speed.h"

void hnc_speed_message_write(uint8_t to[SPEED_MESSAGE_BYTES], const struct speed_message *message)
{
    to[0] = message->code;
    put_be(to + 1, message->test, 4);
    put_be(to + 5, message->node, 8);
    put_be(to + 13, message->clock, 4);
    put_be(to + 17, message->echo, 4);
    put_be(to + 21, message->bytes, 6);
}

bool hnc_speed_message_read(uint32_t channel, const uint8_t *from, size_t length,
                            struct speed_message *message)
{
    if (channel < CHANNEL_REQUEST || channel > CHANNEL_LOAD ||
        length < (channel == CHANNEL_LOAD ? SPEED_LOAD_BYTES : SPEED_MESSAGE_BYTES))
        return false;
    *message = (struct speed_message){.code = from[0], .test = (uint32_t)get_be(from + 1, 4)};
    if (channel == CHANNEL_LOAD)
        return true;
    message->node = get_be(from + 5, 8);
    message->clock = (uint32_t)get_be(from + 13, 4);
    message->echo = (uint32_t)get_be(from + 17, 4);
    message->bytes = get_be(from + 21, 6);
    return true;
}
