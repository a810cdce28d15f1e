/* weir finds where libc keeps a thread's id, and so can tell that the thread has ended. */
#include "platform/process.h"
#include "support/test.h"

#include <sched.h>

enum { REFUSED = 77 };

static char *program;

static void *own_mark(void *mark)
{
    *(uint64_t *)mark = wr_thread_mark();
    return NULL;
}

static void tell_living_from_ended(void)
{
    uint32_t generation = wr_process_generation();
    uint64_t mark;
    join_thread(start_thread(own_mark, &mark));
    REQUIRE(wr_thread_is_gone(mark, generation));
    REQUIRE(!wr_thread_is_gone(wr_thread_mark(), generation));
}

/* Returns only in the child. */
static void go_on_in_a_child(void)
{
    int status;
    pid_t child = fork();
    if (child == 0) return;
    REQUIRE(child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status));
    _exit(WEXITSTATUS(status));
}

static void start_again_as_process_2(void)
{
    if (unshare(CLONE_NEWPID) != 0 && unshare(CLONE_NEWUSER | CLONE_NEWPID) != 0) _exit(REFUSED);
    go_on_in_a_child();
    go_on_in_a_child();
    REQUIRE(getpid() == 2);
    REQUIRE(execl(program, program, "again", NULL) == 0);
}

CHILD_TEST(a_thread_that_has_ended_is_known_to_be_gone)
{
    tell_living_from_ended();
}

/* musl's control block has another word that is 2. */
TEST(so_it_is_in_the_second_process_of_a_container)
{
    struct outcome outcome = run_in_child(start_again_as_process_2);
    if (outcome.status == REFUSED << 8) skip();
    if (outcome.status != 0) fail_msg("status %#x: %s", outcome.status, outcome.errors);
}

int main(int count, char **arguments)
{
    program = arguments[0];
    if (count > 1) {
        tell_living_from_ended();
        return 0;
    }
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_thread_that_has_ended_is_known_to_be_gone),
        cmocka_unit_test(so_it_is_in_the_second_process_of_a_container),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
