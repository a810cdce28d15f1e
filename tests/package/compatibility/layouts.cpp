// Prints what a program takes from the headers and keeps in its own code.
#include <cstdio>
#include <typeinfo>
#include <weir/rcu.h>
#include <weir/weir.hpp>

#define VALUE(expression) std::printf("%s = %zu\n", #expression, static_cast<size_t>(expression))
#define TYPE(type) std::printf("%s: size %zu, alignment %zu\n", #type, sizeof(type), alignof(type))
#define SIGNATURE(function) std::printf("%s: %s\n", #function, typeid(decltype(function)).name())

int main()
{
    TYPE(weir_oom_handler);
    TYPE(weir_oom_action);
    TYPE(weir_stats_style);
    TYPE(weir::allocated);
    TYPE(weir::allocator<int>);
    TYPE(weir::memory_resource);
    VALUE(offsetof(weir_oom_handler, function));
    VALUE(offsetof(weir_oom_handler, context));
    VALUE(WEIR_OOM_GIVE_UP);
    VALUE(WEIR_OOM_RETRY);
    VALUE(WEIR_STATS_TABLE);
    VALUE(WEIR_STATS_JSON);
    VALUE(WEIR_STATS_PROMETHEUS);
    VALUE(WEIR_VERSION_MAJOR);
    VALUE(WEIR_CONSTRUCTIVE_INTERFERENCE_SIZE);
    VALUE(weir::constructive_interference_size);

    // One record serves both architectures.
#ifdef __aarch64__
    constexpr size_t line = 128;
#else
    constexpr size_t line = 64;
#endif
    VALUE(WEIR_DESTRUCTIVE_INTERFERENCE_SIZE == line);
    VALUE(sizeof(weir::padded<int>) == line);
    VALUE(alignof(weir::padded<int>) == line);

    SIGNATURE(weir_oom_handler::function);
    SIGNATURE(weir_malloc);
    SIGNATURE(weir_calloc);
    SIGNATURE(weir_aligned_alloc);
    SIGNATURE(weir_realloc);
    SIGNATURE(weir_free);
    SIGNATURE(weir_free_sized);
    SIGNATURE(weir_usable_size);
    SIGNATURE(weir_rounded_size);
    SIGNATURE(weir_trim);
    SIGNATURE(weir_version);
    SIGNATURE(weir_set_limit);
    SIGNATURE(weir_get_limit);
    SIGNATURE(weir_set_oom_handler);
    SIGNATURE(weir_stat);
    SIGNATURE(weir_stats_format);
    SIGNATURE(weir_profile_write);
    SIGNATURE(weir_rcu_init);
    SIGNATURE(weir_rcu_retire);
    SIGNATURE(weir_rcu_barrier);
    SIGNATURE(weir_rcu_before_fork);
    SIGNATURE(weir_rcu_after_fork_parent);
    SIGNATURE(weir_rcu_after_fork_child);
}
