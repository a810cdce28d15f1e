#include "connection.h"

#include "commands.h"

#include <errno.h>
#include <sys/epoll.h>
#include <sys/socket.h>
#include <unistd.h>
#include <weir/weir.h>

enum {
    MIN_READ_BYTES = 4 << 10,
    /* Requests wait while this much is unsent, so a client that never reads costs little. */
    MAX_UNSENT_BYTES = 64 << 10,
};

struct connection {
    int socket;
    int epoll;
    uint32_t awaited; /* EPOLLIN, or EPOLLOUT while there is output */
    bool ending;      /* the last reply has been written to `output` */
    struct buffer input;
    struct buffer output;
};

static void close_connection(struct connection *connection)
{
    /* close() alone would leave it in the epoll set for as long as the accepting thread is still
     * inside the call that added it, and the next event would point to freed memory. */
    epoll_ctl(connection->epoll, EPOLL_CTL_DEL, connection->socket, NULL);
    close(connection->socket);
    weir_free(connection->input.data);
    weir_free(connection->output.data);
    weir_free(connection);
}

static bool await(struct connection *connection, int operation, uint32_t events)
{
    if (connection->awaited == events) return true;
    connection->awaited = events;
    struct epoll_event event = {.events = events, .data.ptr = connection};
    return epoll_ctl(connection->epoll, operation, connection->socket, &event) == 0;
}

void connection_open(int socket, int epoll)
{
    struct connection *connection = weir_malloc(sizeof *connection);
    if (!connection) {
        close(socket);
        return;
    }
    *connection = (struct connection){.socket = socket, .epoll = epoll};
    /* With room for a reply from the start, even a lack of memory can be reported. */
    if (!buffer_reserve(&connection->output, 1) || !await(connection, EPOLL_CTL_ADD, EPOLLIN))
        close_connection(connection);
}

static bool should_try_later(void)
{
    return errno == EAGAIN || errno == EINTR;
}

static void end_with_error(struct connection *connection, const char *kind, const char *error)
{
    buffer_append_string(&connection->output, kind);
    buffer_append_string(&connection->output, error);
    buffer_append_string(&connection->output, "\r\n");
    connection->ending = true;
}

/* Closing a socket with unread input resets it, and the client could lose the last reply. So an
 * ending connection reads on until the client closes. */
static bool discard_input(struct connection *connection)
{
    char unwanted[MIN_READ_BYTES];
    ssize_t count = recv(connection->socket, unwanted, sizeof unwanted, 0);
    return count > 0 || (count < 0 && should_try_later());
}

/* This, send_replies() and make_progress() return false when the connection is over. */
static bool receive(struct connection *connection)
{
    if (connection->ending) return discard_input(connection);
    struct buffer *input = &connection->input;
    if (!buffer_reserve(input, MIN_READ_BYTES)) {
        end_with_error(connection, "-OOM ", "not enough memory");
        return true;
    }
    ssize_t count = recv(connection->socket, input->data + input->length, buffer_room(input), 0);
    if (count > 0) input->length += (size_t)count;
    return count > 0 || (count < 0 && should_try_later());
}

static bool send_replies(struct connection *connection)
{
    struct buffer *output = &connection->output;
    if (output->failed) return false;
    if (output->length == 0) return true;
    ssize_t count = send(connection->socket, output->data, output->length, MSG_NOSIGNAL);
    if (count < 0) return should_try_later();
    buffer_consume(output, (size_t)count);
    if (connection->ending && output->length == 0) shutdown(connection->socket, SHUT_WR);
    return true;
}

/* Returns true if it stopped only because too much is unsent. */
static bool run_requests(struct connection *connection)
{
    struct buffer *input = &connection->input;
    size_t done = 0;
    while (!connection->ending && done < input->length &&
           connection->output.length < MAX_UNSENT_BYTES) {
        struct request request;
        enum parse_result result =
            request_parse(&request, (struct text){input->data + done, input->length - done});
        if (result == PARSE_NEEDS_MORE) break;
        if (result == PARSE_INVALID) {
            /* There is no telling where the next request starts. */
            end_with_error(connection, "-ERR Protocol error: ", request.error);
            break;
        }
        connection->ending = !command_run(&request, &connection->output);
        done += request.length;
    }
    buffer_consume(input, connection->ending ? input->length : done);
    return connection->output.length >= MAX_UNSENT_BYTES;
}

static bool make_progress(struct connection *connection)
{
    if (connection->awaited == EPOLLIN && !receive(connection)) return false;
    bool held_back = run_requests(connection);
    if (!send_replies(connection)) return false;
    bool has_work = held_back || connection->output.length > 0;
    return await(connection, EPOLL_CTL_MOD, has_work ? EPOLLOUT : EPOLLIN);
}

void connection_serve(struct connection *connection)
{
    if (!make_progress(connection)) close_connection(connection);
}
