// A workload for the compiler: it is translated, never run.
#include <algorithm>
#include <map>
#include <sstream>
#include <string>
#include <vector>

std::string commonest_word(const std::string &text)
{
    std::map<std::string, int> counts;
    std::istringstream words(text);
    for (std::string word; words >> word;) counts[word]++;
    std::vector<std::pair<std::string, int>> ranking(counts.begin(), counts.end());
    std::stable_sort(ranking.begin(), ranking.end(),
                     [](const auto &a, const auto &b) { return a.second > b.second; });
    return ranking.empty() ? "" : ranking.front().first;
}
