/* The admin commands, as docs/admin.md describes them. */
#ifndef HNCD_ADMIN_H
#define HNCD_ADMIN_H

#include "daemon/io/server.h"

/* A server_protocol, whose context is a struct daemon_control. */
size_t admin_answer(void *control, struct exchange *exchange);

#endif
