/* A multithreaded cache server on weir. Start reading at table.c, which has the deferred free and
 * the eviction; this file accepts clients and deals them out to the worker threads.
 *
 *   WEIR_LIMIT=64M cache-server --port 6380 */
#include "connection.h"
#include "defrag.h"
#include "table.h"

#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <getopt.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/signalfd.h>
#include <unistd.h>
#include <urcu/urcu-memb.h>

enum { MAX_THREADS = 256, MAX_EVENTS = 64, ACCEPT_PAUSE_MS = 50, EXIT_USAGE = 2 };

static const char usage[] = "usage: cache-server [--bind ADDRESS] [--port N] [--threads N]\n"
                            "  --bind     an IPv4 address (default 127.0.0.1)\n"
                            "  --port     0 takes any free one (default 6380)\n"
                            "  --threads  worker threads (default 4)\n"
                            "Set WEIR_LIMIT to bound its memory.\n";

struct settings {
    struct sockaddr_in address;
    int threads;
};

struct worker {
    pthread_t thread;
    int epoll;
};

static int parse_number(const char *flag, const char *text, int low, int high)
{
    char *end = NULL;
    long number = strtol(text, &end, 10);
    if (end == text || *end || number < low || number > high)
        errx(EXIT_USAGE, "%s takes a number from %d to %d, not '%s'", flag, low, high, text);
    return (int)number;
}

static struct settings parse_settings(int argc, char **argv)
{
    static const struct option flags[] = {{"bind", required_argument, NULL, 'b'},
                                          {"port", required_argument, NULL, 'p'},
                                          {"threads", required_argument, NULL, 't'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct settings settings = {
        .address = {AF_INET, htons(6380), {htonl(INADDR_LOOPBACK)}, {0}},
        .threads = 4,
    };
    for (int flag = 0; (flag = getopt_long(argc, argv, "", flags, NULL)) != -1;) {
        if (flag == 'b') {
            if (inet_pton(AF_INET, optarg, &settings.address.sin_addr) != 1)
                errx(EXIT_USAGE, "--bind takes an IPv4 address, not '%s'", optarg);
        } else if (flag == 'p') {
            settings.address.sin_port = htons((uint16_t)parse_number("--port", optarg, 0, 65535));
        } else if (flag == 't') {
            settings.threads = parse_number("--threads", optarg, 1, MAX_THREADS);
        } else {
            fputs(usage, flag == 'h' ? stdout : stderr);
            exit(flag == 'h' ? EXIT_SUCCESS : EXIT_USAGE);
        }
    }
    if (optind < argc) errx(EXIT_USAGE, "unexpected argument '%s'", argv[optind]);
    return settings;
}

static int must(int result, const char *what)
{
    if (result < 0) err(EXIT_FAILURE, "cannot %s", what);
    return result;
}

/* Fills in the port if it was 0. Accepted sockets inherit TCP_NODELAY. */
static int listen_on(struct sockaddr_in *address)
{
    int on = 1;
    socklen_t size = sizeof *address;
    int listener = must(socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0), "make a socket");
    must(setsockopt(listener, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on), "set SO_REUSEADDR");
    must(setsockopt(listener, IPPROTO_TCP, TCP_NODELAY, &on, sizeof on), "set TCP_NODELAY");
    must(bind(listener, (struct sockaddr *)address, size), "bind the address");
    must(listen(listener, SOMAXCONN), "listen");
    must(getsockname(listener, (struct sockaddr *)address, &size), "find the port");
    return listener;
}

/* Returns a descriptor that becomes readable at SIGINT or SIGTERM. Later threads inherit the mask.
 */
static int catch_stop_signals(void)
{
    sigset_t signals;
    sigemptyset(&signals);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
    return must(signalfd(-1, &signals, 0), "catch signals");
}

static void *work(void *argument)
{
    const struct worker *worker = argument;
    urcu_memb_register_thread();
    for (bool stopping = false; !stopping;) {
        struct epoll_event events[MAX_EVENTS];
        int count = epoll_wait(worker->epoll, events, MAX_EVENTS, -1);
        for (int i = 0; i < count; i++) {
            if (events[i].data.ptr)
                connection_serve(events[i].data.ptr);
            else
                stopping = true;
        }
    }
    urcu_memb_unregister_thread();
    return NULL;
}

static void start_worker(struct worker *worker, int stop)
{
    struct epoll_event event = {.events = EPOLLIN, .data.ptr = NULL};
    worker->epoll = must(epoll_create1(0), "make an epoll instance");
    must(epoll_ctl(worker->epoll, EPOLL_CTL_ADD, stop, &event), "watch for the stop");
    errno = pthread_create(&worker->thread, NULL, work, worker);
    if (errno) err(EXIT_FAILURE, "cannot start a thread");
}

static void accept_until_signal(int listener, int signals, const struct worker *workers, int count)
{
    struct pollfd awaited[] = {{signals, POLLIN, 0}, {listener, POLLIN, 0}};
    for (int next = 0; !awaited[0].revents; poll(awaited, 2, -1)) {
        int client = accept4(listener, NULL, NULL, SOCK_NONBLOCK);
        if (client >= 0) {
            connection_open(client, workers[next].epoll);
            next = (next + 1) % count;
        } else if (errno != EAGAIN) {
            /* Probably out of descriptors, and trying again at once would spin. */
            poll(awaited, 1, ACCEPT_PAUSE_MS);
        }
    }
}

int main(int argc, char **argv)
{
    struct settings settings = parse_settings(argc, argv);
    int signals = catch_stop_signals();
    int listener = listen_on(&settings.address);

    /* This thread allocates too, so the handler that evicts may run on it. */
    urcu_memb_register_thread();
    if (!table_init()) err(EXIT_FAILURE, "cannot make the table");

    static struct worker workers[MAX_THREADS];
    int stop = must(eventfd(0, 0), "make an eventfd");
    for (int i = 0; i < settings.threads; i++) start_worker(&workers[i], stop);
    if (!defrag_start(stop)) err(EXIT_FAILURE, "cannot start a thread");

    char host[INET_ADDRSTRLEN];
    inet_ntop(AF_INET, &settings.address.sin_addr, host, sizeof host);
    printf("listening on %s:%d\n", host, ntohs(settings.address.sin_port));
    fflush(stdout);
    accept_until_signal(listener, signals, workers, settings.threads);

    must(eventfd_write(stop, 1), "stop the workers");
    for (int i = 0; i < settings.threads; i++) pthread_join(workers[i].thread, NULL);
    defrag_join();
    urcu_memb_unregister_thread();
    return EXIT_SUCCESS;
}
