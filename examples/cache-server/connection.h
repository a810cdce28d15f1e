/* One client. A connection belongs to the one thread that waits on its epoll instance. */
#pragma once

struct connection;

/* Takes over a non-blocking socket and adds it to `epoll`, with the connection as its data. Closes
 * the socket if that fails. */
void connection_open(int socket, int epoll);

/* Does what can be done without blocking. May free the connection. */
void connection_serve(struct connection *connection);
