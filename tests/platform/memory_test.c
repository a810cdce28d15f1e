/* Kernels that do not do as they are told, imitated with seccomp filters. */
#include "platform/memory.h"
#include "support/test.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <signal.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <ucontext.h>
#include <weir/weir.h>

#define LOAD(field) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field))

/* `action` befalls the call if the low half of its second argument is at least `bytes`. */
static void filter(unsigned call, unsigned bytes, unsigned action)
{
    struct sock_filter rules[] = {
        LOAD(nr),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, call, 0, 3),
        LOAD(args[1]),
        BPF_JUMP(BPF_JMP | BPF_JGE | BPF_K, bytes, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, action),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    REQUIRE(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0);
    REQUIRE(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
                  &(struct sock_fprog){COUNT_OF(rules), rules}) == 0);
}

CHILD_TEST(calloc_zeroes_where_a_purge_only_claims_success)
{
    filter(SYS_madvise, 0, SECCOMP_RET_ERRNO | 0);
    void *neighbour = weir_malloc(600 * KIB), *block = weir_malloc(600 * KIB);
    REQUIRE(neighbour && block);
    weir_free(memset(block, 1, 600 * KIB));
    weir_trim();
    void *zeroed = weir_calloc(1, 600 * KIB);
    REQUIRE(zeroed == block && all_bytes_are(zeroed, 600 * KIB, 0));
}

static char *elsewhere;

static void map_elsewhere(int number, siginfo_t *info, void *context)
{
    (void)number, (void)info;
    ((ucontext_t *)context)->uc_mcontext.gregs[REG_RAX] = (greg_t)elsewhere;
}

CHILD_TEST(a_hole_is_filled_where_the_hint_of_a_large_mapping_is_ignored)
{
    char *area = wr_os_map_records(10 * MIB), *hole = area + 2 * MIB;
    REQUIRE(area && wr_os_unmap(hole, 2 * MIB));
    elsewhere = area + 6 * MIB;
    sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = map_elsewhere, .sa_flags = SA_SIGINFO},
              NULL);
    filter(SYS_mmap, 2 * MIB, SECCOMP_RET_TRAP);
    REQUIRE(wr_os_map_at(hole, 4 * MIB) == EEXIST);
    REQUIRE(wr_os_map_at(hole, 2 * MIB) == 0);
    hole[0] = hole[2 * MIB - 1] = 1;
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(calloc_zeroes_where_a_purge_only_claims_success),
        cmocka_unit_test(a_hole_is_filled_where_the_hint_of_a_large_mapping_is_ignored),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
