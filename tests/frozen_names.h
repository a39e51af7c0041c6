/*
 * The names that the programs in tests/frozen use for parts of lib/wire. Those files never change,
 * so these macros map each name to today's.
 */
#ifndef HNC_TESTS_FROZEN_NAMES_H
#define HNC_TESTS_FROZEN_NAMES_H

#include "wire/control.h"
#include "wire/hello.h"
#include "wire/payload.h"
#include "wire/via.h"

#define CONTROL_REPORT CONTROL_ACK
#define LIFE_BYTES SESSION_NONCE_BYTES
#define epoch key_phase
#define hnc_keys_hint hnc_keys_peer_id
#define life nonce
#define report ack
#define way source_route

#endif
