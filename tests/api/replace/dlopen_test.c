/* Plug-ins, with and without RTLD_DEEPBIND. What that flag does to a process lasts, so each test
 * has one of its own. */
#include "api/replace/deep_plugin.h"
#include "support/test.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>

#define DEEP (RTLD_NOW | RTLD_DEEPBIND)
#define FUNCTION(handle, name) ((__typeof__(name) *)symbol(handle, #name))

bool loader_finds(const char *name, int flags, bool by_namespace);
void *plugin_new(int form, size_t size, size_t alignment);
void plugin_delete(int form, void *block, size_t size, size_t alignment);

#define AS_STRING(name) #name,
static const char *const names[] = {MALLOC_INTERFACE(AS_STRING)};
enum { NAMES = sizeof names / sizeof *names };

int whose_definition(void)
{
    return 'h';
}

static void *checked(void *result)
{
    if (!result) fputs(dlerror(), stderr);
    REQUIRE(result);
    return result;
}

static void *symbol(void *handle, const char *name)
{
    return checked(dlsym(handle, name));
}

static bool is_in_libc(void *address)
{
    Dl_info info;
    return dladdr(address, &info) && strstr(info.dli_fname, LIBC_SO);
}

/* weir aborts if it is to free a block of glibc's, and glibc if it is to free one of weir's. */
static void exchange_blocks(void *plugin)
{
    free(*(void **)symbol(plugin, "plugin_first_block"));
    for (int i = 0; i < 1000; i++) free(FUNCTION(plugin, plugin_exchange)(calloc(1, 100)));
    REQUIRE(FUNCTION(plugin, plugin_asks_whose)() == 'p');
}

CHILD_TEST(a_deeply_bound_plugin_shares_the_heap_and_keeps_its_own_names)
{
    exchange_blocks(checked(dlopen(C_PLUGIN, DEEP)));
}

CHILD_TEST(so_does_one_that_is_bound_lazily)
{
    exchange_blocks(checked(dlopen(C_PLUGIN, RTLD_LAZY | RTLD_DEEPBIND)));
}

CHILD_TEST(so_does_one_from_dlmopen)
{
    exchange_blocks(checked(dlmopen(LM_ID_BASE, C_PLUGIN, DEEP)));
}

CHILD_TEST(every_name_is_the_one_that_the_program_has)
{
    void *const *bindings = symbol(checked(dlopen(C_PLUGIN, DEEP)), "plugin_bindings");
    for (size_t i = 0; i < NAMES; i++) {
        void *programs = dlsym(RTLD_DEFAULT, names[i]);
        fprintf(stderr, "%s ", names[i]);
        REQUIRE(bindings[i] == programs && !is_in_libc(programs));
    }
}

static void exchange_objects(void *from, void *to)
{
    __typeof__(plugin_new) *create = FUNCTION(from, plugin_new);
    __typeof__(plugin_delete) *destroy = FUNCTION(to, plugin_delete);
    for (int form = 0; form < 4; form++)
        for (size_t size = 0; size < 4 * MIB; size = size * 9 + 5)
            for (size_t alignment = 0; alignment <= 64; alignment += 64)
                destroy(form, create(form, size, alignment), size, alignment);
}

/* The C++ runtime comes with whichever is loaded first, and is bound as that one is. */
static void exchange_objects_both_ways(int first_flags, int second_flags)
{
    void *first = checked(dlopen(CXX_PLUGIN, first_flags));
    void *second = checked(dlopen(OTHER_CXX_PLUGIN, second_flags));
    exchange_objects(first, second);
    exchange_objects(second, first);
}

CHILD_TEST(objects_cross_when_the_cxx_runtime_was_there_before)
{
    exchange_objects_both_ways(RTLD_NOW | RTLD_GLOBAL, DEEP);
}

CHILD_TEST(objects_cross_when_the_cxx_runtime_is_deeply_bound_too)
{
    exchange_objects_both_ways(DEEP, RTLD_NOW);
}

CHILD_TEST(the_plugins_threads_mix_with_the_programs)
{
    void *plugin = checked(dlopen(C_PLUGIN, DEEP));
    for (int round = 0; round < 100; round++) {
        pthread_t its, ours = start_thread(FUNCTION(plugin, plugin_exchange), malloc(8 * MIB));
        REQUIRE(FUNCTION(plugin, plugin_start)(&its, malloc(100)) == 0);
        free(join_thread(ours));
        free(join_thread(its));
    }
}

static pthread_barrier_t together;

static void *load_deeply(void *unused)
{
    (void)unused;
    pthread_barrier_wait(&together);
    return checked(dlopen(C_PLUGIN, DEEP));
}

static void load_in_a_crowd(void)
{
    enum { THREADS = 4 };
    pthread_t threads[THREADS];
    void *plugin = NULL;
    pthread_barrier_init(&together, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) threads[i] = start_thread(load_deeply, NULL);
    for (int i = 0; i < THREADS; i++) plugin = join_thread(threads[i]);
    exchange_blocks(plugin);
}

TEST(threads_may_all_be_the_first_to_use_the_flag)
{
    for (int round = 0; round < 50; round++)
        assert_int_equal(run_in_child(load_in_a_crowd).status, 0);
}

/* Has the kernel copy a byte onto itself. */
static bool is_writable(void *address)
{
    int ends[2];
    REQUIRE(pipe(ends) == 0 && write(ends[1], address, 1) == 1);
    return read(ends[0], address, 1) == 1;
}

CHILD_TEST(libcs_table_is_read_only_again_afterwards)
{
    Dl_info info;
    void *entry, *libc = checked(dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD));
    REQUIRE(dladdr1(symbol(libc, "malloc"), &info, &entry, RTLD_DL_SYMENT));
    checked(dlopen(C_PLUGIN, DEEP));
    REQUIRE(is_writable(&info) && !is_writable(entry));
}

CHILD_TEST(without_the_flag_libc_is_left_alone)
{
    void *plugin = checked(dlopen(C_PLUGIN, RTLD_NOW));
    REQUIRE(FUNCTION(plugin, plugin_asks_whose)() == 'h');
    checked(dlmopen(LM_ID_NEWLM, C_PLUGIN, DEEP));
    void *libc = checked(dlopen(LIBC_SO, RTLD_NOW | RTLD_NOLOAD));
    REQUIRE(is_in_libc(symbol(libc, "malloc")));
    for (size_t i = 0; i < NAMES; i++) {
        void *address = dlsym(libc, names[i]);
        REQUIRE(!address || is_in_libc(address));
    }
}

CHILD_TEST(the_search_path_is_the_callers)
{
    REQUIRE(!dlopen("libdeep_plugin.so", DEEP) && strstr(dlerror(), "libdeep_plugin.so"));
    void *loader = checked(dlopen(LOADER, RTLD_NOW));
    for (int way = 0; way < 4; way++) {
        int flags = way & 1 ? DEEP : RTLD_NOW;
        REQUIRE(FUNCTION(loader, loader_finds)("libdeep_plugin.so", flags, way & 2));
        REQUIRE(
            FUNCTION(loader, loader_finds)("$ORIGIN/../plugins/libdeep_plugin.so", flags, way & 2));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_deeply_bound_plugin_shares_the_heap_and_keeps_its_own_names),
        cmocka_unit_test(so_does_one_that_is_bound_lazily),
        cmocka_unit_test(so_does_one_from_dlmopen),
        cmocka_unit_test(every_name_is_the_one_that_the_program_has),
        cmocka_unit_test(objects_cross_when_the_cxx_runtime_was_there_before),
        cmocka_unit_test(objects_cross_when_the_cxx_runtime_is_deeply_bound_too),
        cmocka_unit_test(the_plugins_threads_mix_with_the_programs),
        cmocka_unit_test(threads_may_all_be_the_first_to_use_the_flag),
        cmocka_unit_test(libcs_table_is_read_only_again_afterwards),
        cmocka_unit_test(without_the_flag_libc_is_left_alone),
        cmocka_unit_test(the_search_path_is_the_callers),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
