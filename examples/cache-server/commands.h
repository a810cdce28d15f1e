/* What the server answers: GET, SET, DEL, DBSIZE and PING, and GET /metrics over HTTP. */
#pragma once

#include "request.h"

/* Appends the reply to `output`. False if the connection should end after it. */
bool command_run(const struct request *request, struct buffer *output);
