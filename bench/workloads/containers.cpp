// The standard library's containers, on the default operator new and sized operator delete.
#include "harness/steady.h"
#include "workloads/workloads.h"

#include <benchmark/benchmark.h>
#include <deque>
#include <map>
#include <memory>
#include <random>
#include <string>
#include <unordered_map>
#include <vector>

namespace
{

// NOLINTBEGIN(cert-msc32-c,cert-msc51-cpp): every allocator must get the same sequence.
std::minstd_rand repeatable_random()
{
    return std::minstd_rand(7);
}
// NOLINTEND(cert-msc32-c,cert-msc51-cpp)

// About half of the keys are in the map at any time.
void ordered_map(bench *handle, size_t keys)
{
    auto random = repeatable_random();
    std::map<unsigned, std::string> map;
    steady pacing = steady_begin(handle, {1, keys});
    while (steady_next(&pacing)) {
        for (size_t left = pacing.steps; left > 0; left--) {
            auto [entry, added] = map.try_emplace(static_cast<unsigned>(random() % keys));
            if (added)
                entry->second.assign(8 + random() % 120, 'x');
            else
                map.erase(entry);
        }
        benchmark::DoNotOptimize(map);
    }
}

// Shaped like a parsed document.
struct node {
    std::string text;
    std::vector<int> numbers;
    std::unordered_map<std::string, std::shared_ptr<node>> members;
};

std::shared_ptr<node> build_document(std::minstd_rand &random)
{
    std::vector<std::shared_ptr<node>> nodes{std::make_shared<node>()};
    for (size_t count = 5 + random() % 150; count > 0; count--) {
        auto child = std::make_shared<node>();
        child->text.assign(random() % 80, 'x');
        for (size_t i = random() % 12; i > 0; i--) child->numbers.push_back(static_cast<int>(i));
        node &parent = *nodes[random() % (1 + nodes.size() / 4)];
        parent.members.emplace("member-with-number-" + std::to_string(count), child);
        nodes.push_back(std::move(child));
    }
    return nodes.front();
}

void documents(bench *handle, size_t live)
{
    auto random = repeatable_random();
    std::deque<std::shared_ptr<node>> recent;
    steady pacing = steady_begin(handle, {1, live});
    while (steady_next(&pacing)) {
        for (size_t left = pacing.steps; left > 0; left--) {
            recent.push_back(build_document(random));
            if (recent.size() > live) recent.pop_front();
        }
        benchmark::DoNotOptimize(recent);
    }
}

} // namespace

const workload container_workloads[] = {
    {"cxx/map", ordered_map, 20000, "insert into or erase from a std::map of 10,000 strings"},
    {"cxx/documents", documents, 50, "build and drop trees of hash maps, vectors and strings"},
    {},
};
