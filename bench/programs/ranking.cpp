// What the compiler row translates: a little code that instantiates a lot of templates, once for
// each of LEAGUES types.
#include <algorithm>
#include <map>
#include <utility>
#include <vector>

#ifndef LEAGUES
#define LEAGUES 1
#endif

template <int League> struct ranking {
    enum class player : int {};
    using scores = std::map<player, std::vector<double>>;
    using places = std::vector<std::pair<double, player>>;

    static places by_best_score(const scores &players)
    {
        places ranked;
        for (const auto &[who, games] : players)
            if (!games.empty())
                ranked.emplace_back(*std::max_element(games.begin(), games.end()), who);
        std::sort(ranked.rbegin(), ranked.rend());
        return ranked;
    }

    static scores merge(scores all, const scores &more)
    {
        for (const auto &[who, games] : more)
            all[who].insert(all[who].end(), games.begin(), games.end());
        return all;
    }

    static int winner(const std::vector<double> &games)
    {
        scores all = merge({{player{0}, games}}, {{player{League + 1}, games}});
        return static_cast<int>(by_best_score(all).at(0).second);
    }
};

template <int... League>
std::vector<int> winners_of(const std::vector<double> &games, std::integer_sequence<int, League...>)
{
    return {ranking<League>::winner(games)...};
}

std::vector<int> winners(const std::vector<double> &games)
{
    return winners_of(games, std::make_integer_sequence<int, LEAGUES>());
}
