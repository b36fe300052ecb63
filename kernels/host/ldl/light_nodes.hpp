// The nodes that minimum degree eliminates before it starts.
#pragma once

#include <algorithm>

#include "graph.hpp"

namespace gx::ldl {

// From this many neighbours, scanning a node's list for each of them takes longer than the rest of the ordering.
constexpr Int LONG_LIST = 48;

// Neighbours of long lists, no two of them adjacent, that each have fewer neighbours than any of those neighbours has
// at its turn. They are eliminated together, before any list is scanned.
inline Ints light_nodes(const Graph& graph) {
    Ints candidates, remaining(graph.size()), light;
    std::vector<char> is_eligible(graph.size());
    Int highest = 0;
    for (Int node = 0; node < graph.size(); ++node) {
        remaining[node] = graph.degree(node);
        highest = std::max(highest, remaining[node]);
        if (remaining[node] < LONG_LIST) continue;
        for (Int other : graph.around(node))
            if (!std::exchange(is_eligible[other], true)) candidates.push_back(other);
    }
    sort_by_counting(candidates.data(), Int(candidates.size()), highest + 1, [&](Int node) { return remaining[node]; });
    for (Int node : candidates) {
        const Span around = graph.around(node);
        auto is_heavier = [&](Int other) { return remaining[other] > remaining[node]; };
        if (!is_eligible[node] || !std::all_of(around.first, around.last, is_heavier)) continue;
        light.push_back(node);
        for (Int other : around) {
            is_eligible[other] = false;
            --remaining[other];
        }
    }
    return light;
}

}  // namespace gx::ldl
