// What the compiler row translates: a little code that instantiates a lot of templates.
#include <algorithm>
#include <map>
#include <vector>

using scores = std::map<int, std::vector<double>>;

std::vector<std::pair<double, int>> rank_by_best_score(const scores &players)
{
    std::vector<std::pair<double, int>> ranking;
    for (const auto &[player, games] : players)
        if (!games.empty())
            ranking.emplace_back(*std::max_element(games.begin(), games.end()), player);
    std::sort(ranking.rbegin(), ranking.rend());
    return ranking;
}

scores merge_scores(scores all, const scores &more)
{
    for (const auto &[player, games] : more)
        all[player].insert(all[player].end(), games.begin(), games.end());
    return all;
}
