/* The operators when there is no memory. Part of the program in operators_test.cpp. */
#include "cxx/forms.hpp"

#include <weir/weir.h>

#include <atomic>
#include <cstring>
#include <exception>
#include <mutex>
#include <pthread.h>
#include <thread>
#include <typeinfo>
#include <unistd.h>

namespace
{

constexpr std::size_t big = 40 << 20;
std::atomic<void *> ballast;
std::atomic<int> calls;

void drop_ballast()
{
    weir_free(ballast.exchange(nullptr));
}

/* While one of these exists, a second big block does not fit. */
struct shortage {
    explicit shortage(std::new_handler handler)
    {
        weir_set_limit(64 << 20);
        ballast = weir_malloc(big);
        CHECK(ballast);
        calls = 0;
        std::set_new_handler(handler);
    }

    ~shortage()
    {
        std::set_new_handler(nullptr);
        weir_set_oom_handler({nullptr, nullptr});
        drop_ballast();
        weir_set_limit(0);
    }
};

void count_and_drop()
{
    calls++;
    drop_ballast();
}

void allocate_big()
{
    ::operator delete(opaque(::operator new(big)));
}

void await(const std::atomic<int> &counter, int value)
{
    while (counter < value) usleep(200);
}

struct derived_failure : std::bad_alloc {
    static inline int alive = 0;
    int detail = 42;
    derived_failure() { alive++; }
    derived_failure(const derived_failure &) = default;
    ~derived_failure() override { alive--; }
};

} // namespace

TEST(without_a_handler_new_throws_bad_alloc_or_returns_null)
{
    for (const new_form &create : new_forms) {
        CHECK(fails(create, too_much()));
        CHECK(fails(create, opaque(SIZE_MAX)));
    }
    bool caught = false;
    try {
        opaque(::operator new(too_much()));
    } catch (const std::exception &error) {
        caught = typeid(error) == typeid(std::bad_alloc) &&
                 std::strcmp(error.what(), std::bad_alloc().what()) == 0;
    }
    CHECK(caught);
}

TEST(the_handler_is_fetched_afresh_until_the_request_fits)
{
    for (const new_form &create : new_forms) {
        shortage scope([] {
            if (++calls == 2) std::set_new_handler(count_and_drop);
        });
        void *block = create.call(big);
        CHECK(block && calls == 3);
        release(create, block);
    }
}

TEST(the_loop_ends_when_the_handler_removes_itself)
{
    for (const new_form &create : new_forms) {
        shortage scope([] {
            if (++calls == 3) std::set_new_handler(nullptr);
        });
        CHECK(fails(create, big) && calls == 3);
    }
}

TEST(what_a_handler_throws_reaches_the_caller_or_is_swallowed_whole)
{
    for (const new_form &create : new_forms) {
        shortage scope([] { throw derived_failure(); });
        CHECK(fails<derived_failure>(create, big));
        CHECK(derived_failure::alive == 0 && std::uncaught_exceptions() == 0);
        CHECK(!std::current_exception());
        std::set_new_handler([] { throw 7; });
        CHECK(fails<int>(create, big));
    }
}

TEST(a_nothrow_form_works_inside_a_catch_block)
{
    shortage scope([] { throw derived_failure(); });
    CHECK(throws<int>([] {
        try {
            throw 7;
        } catch (int) {
            CHECK(!opaque(::operator new(big, std::nothrow)));
            throw;
        }
    }));
}

TEST(bad_alloc_can_be_thrown_when_not_a_byte_is_left)
{
    shortage scope(nullptr);
    weir_set_limit(1);
    void *chain = nullptr;
    for (std::size_t size = 1024; size >= sizeof chain; size -= 8) {
        while (void *block = weir_malloc(size)) {
            std::memcpy(block, &chain, sizeof chain);
            chain = block;
        }
    }
    CHECK(fails(new_forms[0], 8));
    for (void *block; (block = chain); weir_free(block)) std::memcpy(&chain, block, sizeof chain);
}

TEST(malloc_never_calls_the_new_handler)
{
    shortage scope(count_and_drop);
    CHECK(!opaque(std::malloc(big)) && calls == 0);
}

/* Through malloc, the size would have been rounded: so this shows that the form went straight to
 * the heap, also where a PLT entry made it look replaced. */
TEST(the_c_handler_runs_first_and_is_told_the_request)
{
    static int c_calls;
    for (const new_form &create : new_forms) {
        shortage scope([] {
            CHECK(c_calls == 1);
            count_and_drop();
        });
        c_calls = 0;
        auto handler = [](std::size_t size, std::size_t alignment, void *context) {
            CHECK(size == big + 1 && alignment == static_cast<new_form *>(context)->alignment());
            c_calls++;
            return WEIR_OOM_GIVE_UP;
        };
        weir_set_oom_handler({handler, const_cast<new_form *>(&create)});
        release(create, create.call(big + 1));
        CHECK(calls == 1 && c_calls == 1);
    }
}

/* Had the first exception left the guard held, the C handler would not run a second time. */
TEST(the_c_handler_may_throw_through_new)
{
    shortage scope(count_and_drop);
    auto handler = [](std::size_t, std::size_t, void *) -> weir_oom_action {
        throw derived_failure();
    };
    weir_set_oom_handler({handler, nullptr});
    for (const new_form &create : new_forms) CHECK(fails<derived_failure>(create, big));
    CHECK(calls == 0 && derived_failure::alive == 0);
}

TEST(new_inside_the_new_handler_calls_it_again_as_the_standard_says)
{
    shortage scope([] {
        if (++calls == 1)
            allocate_big();
        else
            drop_ballast();
    });
    allocate_big();
    CHECK(calls == 2);
}

/* Runs 64 threads that each need 256 KiB, the caller among them, and returns the handler's calls.
 * The handler waits until the C handler has turned every thread away. */
static int calls_for_a_crowd(bool handler_removes_itself)
{
    static std::atomic<int> refused;
    static bool removes_itself;
    refused = 0;
    removes_itself = handler_removes_itself;
    shortage scope([] {
        if (removes_itself) std::set_new_handler(nullptr);
        calls++;
        await(refused, 64);
        drop_ballast();
    });
    auto refuse = [](std::size_t, std::size_t, void *) {
        refused++;
        return WEIR_OOM_GIVE_UP;
    };
    std::atomic<int> started{0};
    auto work = [&] {
        started++;
        await(started, 65);
        ::operator delete(opaque(::operator new(256 << 10)));
    };
    std::thread threads[63];
    for (std::thread &thread : threads) thread = std::thread(work);
    await(started, 63);
    weir_set_oom_handler({refuse, nullptr});
    weir_set_limit(big);
    started++;
    work();
    for (std::thread &thread : threads) thread.join();
    return calls;
}

/* This thread's earlier handlers have thrown. Had that left the guard held, it would not wait. */
TEST(one_call_of_the_new_handler_serves_64_threads)
{
    CHECK(calls_for_a_crowd(false) == 1);
    CHECK(calls_for_a_crowd(true) == 1);
}

TEST(behind_a_stuck_new_handler_new_goes_on_with_the_standard_loop)
{
    static std::mutex lock;
    shortage scope([] {
        if (++calls == 1)
            std::lock_guard<std::mutex>{lock};
        else
            drop_ballast();
    });
    lock.lock();
    std::thread stuck(allocate_big);
    await(calls, 1);
    allocate_big();
    lock.unlock();
    stuck.join();
    CHECK(calls == 2);
}

/* glibc ends a thread with libgcc's unwinder, which cannot run the cleanups of code on libc++. */
#ifdef __GLIBCXX__
TEST(a_new_handler_may_end_its_thread_even_under_a_nothrow_form)
{
    shortage scope([] { pthread_exit(&calls); });
    /* Through a pointer without noexcept, so that the caller has nothing against unwinding. */
    auto run = [](void *) {
        void *(*form)(std::size_t, const std::nothrow_t &) = &::operator new;
        return opaque(form)(big, std::nothrow);
    };
    pthread_t thread;
    void *result = nullptr;
    CHECK(pthread_create(&thread, nullptr, run, nullptr) == 0);
    CHECK(pthread_join(thread, &result) == 0 && result == &calls);
    std::set_new_handler(count_and_drop);
    allocate_big();
    CHECK(calls == 1);
}
#endif
