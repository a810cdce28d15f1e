/* Values as people type them. Letters may be in any case. Each parser returns false for anything
 * it is not sure of, and then `*value` means nothing. None allocates, locks or uses the locale. */
#pragma once

#include "platform/text.h"

/* Drops the white space, and one pair of quotes, that environment files leave around a value. */
struct text wr_parse_trim(struct text text);

/* 1 or 0. */
bool wr_parse_switch(struct text text, uint64_t *value);

/* Whether this is a word for "no such thing": off, none, never and the like. */
bool wr_parse_is_none(struct text text);

/* Bytes, from "4096", "0.5G" or "512 MiB". Every unit is a power of 1,024. */
bool wr_parse_size(struct text text, uint64_t *value);

/* The share of `whole` that a percentage above 0 and up to 100 names. */
bool wr_parse_percentage(struct text text, uint64_t whole, uint64_t *value);

/* Milliseconds, from "250ms", "1.5 s" or "1m30s". Only 0 may go without a unit. */
bool wr_parse_duration(struct text text, uint64_t *value);

/* One in how many, from "5000", "1/5000" or "1 in 5000", up to a billion. 0 for "0" or "off", and
 * `usual` for "on". "1" is a number here, and no switch. */
bool wr_parse_rate(struct text text, uint64_t usual, uint64_t *value);

/* A signal that a program can catch and return from, from "12", "SIGUSR2" or "RTMIN+1". */
bool wr_parse_signal(struct text text, uint64_t *value);
