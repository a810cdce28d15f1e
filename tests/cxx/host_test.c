/* A C program on weir that loads the C++ plugins named on its command line, each RTLD_LOCAL. */
#include "support/test.h"

#include <weir/weir.h>

#include <dlfcn.h>
#include <link.h>
#include <signal.h>

void *operator_new(size_t size) __asm__("_Znwm");
void *operator_new_nothrow(size_t size, const void *tag) __asm__("_ZnwmRKSt9nothrow_t");

static char **plugin_paths;

static int is_cxx_runtime(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size, (void)unused;
    const char *name = basename(info->dlpi_name);
    return strstr(name, "c++") || strstr(name, "libgcc_s") || strstr(name, "libunwind");
}

TEST(a_c_program_loads_no_cxx_runtime)
{
    assert_null(operator_new_nothrow(SIZE_MAX, ""));
    assert_false(dl_iterate_phdr(is_cxx_runtime, NULL));
}

TEST(with_no_runtime_a_throwing_new_aborts_with_a_message)
{
    int ends[2];
    int status;
    char message[256] = "";
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
        dup2(ends[1], STDERR_FILENO);
        _exit(operator_new(SIZE_MAX) != NULL);
    }
    close(ends[1]);
    assert_int_equal(waitpid(child, &status, 0), child);
    assert_true(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    assert_true(read(ends[0], message, sizeof message - 1) > 0);
    assert_non_null(strstr(message, "no C++ runtime"));
    close(ends[0]);
}

/* Takes every small block there is, so that any allocation on the way to the throw would fail. */
static void **exhaust_heap(void)
{
    void **chain = NULL;
    (void)weir_set_limit(1);
    for (size_t size = 4096; size >= sizeof chain; size -= 8) {
        for (void **block; (block = malloc(size)); chain = block) *block = chain;
    }
    return chain;
}

static void restore_heap(void **chain)
{
    for (void **next; chain; chain = next) {
        next = *chain;
        free(chain);
    }
    (void)weir_set_limit(0);
}

TEST(each_plugin_gets_the_handler_and_exceptions_of_its_own_runtime)
{
    assert_non_null(*plugin_paths);
    for (char **path = plugin_paths; *path; path++) {
        void *plugin = dlopen(*path, RTLD_NOW | RTLD_LOCAL);
        if (!plugin) fail_msg("%s", dlerror());
        void *(*create)(size_t) = (void *(*)(size_t))dlsym(plugin, "plugin_new");
        void (*destroy)(void *) = (void (*)(void *))dlsym(plugin, "plugin_delete");
        void (*prepare)(void) = (void (*)(void))dlsym(plugin, "plugin_prepare");
        void (*run_out)(size_t) = (void (*)(size_t))dlsym(plugin, "plugin_run_out");

        void *block = create(100);
        assert_true(weir_usable_size(block) >= 100);
        destroy(block);

        prepare();
        void **chain = exhaust_heap();
        run_out(1 << 20);
        restore_heap(chain);
    }
}

int main(int count, char **arguments)
{
    (void)count;
    plugin_paths = arguments + 1;
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_c_program_loads_no_cxx_runtime),
        cmocka_unit_test(with_no_runtime_a_throwing_new_aborts_with_a_message),
        cmocka_unit_test(each_plugin_gets_the_handler_and_exceptions_of_its_own_runtime),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
