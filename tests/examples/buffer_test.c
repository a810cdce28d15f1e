/* The example server's buffers, at the heap limit. */
#include "buffer.h"
#include "support/chain.h"
#include "support/test.h"

#include <weir/weir.h>

TEST(after_a_large_reply_an_error_needs_no_memory)
{
    static char reply[MIB];
    struct buffer output = {0};
    buffer_append(&output, reply, sizeof reply);
    buffer_consume(&output, sizeof reply);
    assert_true(output.capacity < sizeof reply);
    (void)weir_trim();
    (void)weir_set_limit(1);
    void **chain = NULL;
    for (void **block; (block = weir_malloc(16 * KIB)); chain = block) *block = chain;
    buffer_append_string(&output, "-OOM not enough memory\r\n");
    free_chain(chain);
    weir_free(output.data);
    assert_false(output.failed);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(after_a_large_reply_an_error_needs_no_memory),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
