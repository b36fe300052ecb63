// The elimination tree and the column counts of an order, in time about linear in the edges of the graph.
#pragma once

#include <algorithm>

#include "graph.hpp"

namespace gx::ldl {

// A postordered elimination, with each column's parent, its count of entries in L, and its last row there.
struct Tree {
    static constexpr const char* handle_name = "galahad_xp.ldl.Tree";
    Ints order, parents, counts, last_rows;
};

inline Ints inverse_of(const Ints& order) {
    Ints places(order.size());
    for (Int k = 0; k < Int(order.size()); ++k) places[order[k]] = k;
    return places;
}

inline Ints parents_in(const Graph& graph, const Ints& order) {
    const Ints places = inverse_of(order);
    Ints parents(graph.size(), NONE), ancestors(graph.size(), NONE);
    for (Int column = 0; column < graph.size(); ++column) {
        for (Int neighbour : graph.around(order[column])) {
            for (Int node = places[neighbour]; node < column;) {
                const Int above = std::exchange(ancestors[node], column);
                if (above == NONE) {
                    parents[node] = column;
                    break;
                }
                node = above;
            }
        }
    }
    return parents;
}

inline Ints subtree_sizes(const Ints& parents) {
    Ints sizes(parents.size(), 1);
    for (Int node = 0; node < Int(parents.size()); ++node)
        if (parents[node] != NONE) sizes[parents[node]] += sizes[node];
    return sizes;
}

inline Ints postorder_places(const Ints& parents) {
    const Ints sizes = subtree_sizes(parents);
    Ints places(parents.size()), free_ends(parents.size());
    Int roots_end = Int(parents.size());
    for (Int node = roots_end - 1; node >= 0; --node) {
        Int& end = parents[node] == NONE ? roots_end : free_ends[parents[node]];
        free_ends[node] = places[node] = end - 1;
        end -= sizes[node];
    }
    return places;
}

// Gilbert, Ng and Peyton (1994): add 1 at each leaf of a row's subtree, and -1 where two paths meet.
inline void count_columns(const Graph& graph, Tree& tree) {
    const Int size = graph.size();
    const Ints &order = tree.order, &parents = tree.parents;
    Ints &counts = tree.counts, &last_rows = tree.last_rows;
    const Ints places = inverse_of(order), sizes = subtree_sizes(parents);
    Ints last_neighbours(size, NONE), last_leaves(size, NONE), ancestors(size, NONE);
    auto root_of = [&](Int node) {
        Int root = node;
        while (ancestors[root] != NONE) root = ancestors[root];
        while (node != root) node = std::exchange(ancestors[node], root);
        return root;
    };
    for (Int column = 0; column < size; ++column) {
        const Int before_subtree = column - sizes[column];
        counts[column] += sizes[column] == 1;
        for (Int neighbour : graph.around(order[column])) {
            const Int row = places[neighbour];
            last_rows[column] = std::max(last_rows[column], row);
            if (row < column || std::exchange(last_neighbours[row], column) > before_subtree) continue;
            ++counts[column];
            const Int leaf = std::exchange(last_leaves[row], column);
            if (leaf != NONE) --counts[root_of(leaf)];
        }
        ancestors[column] = parents[column];
        if (parents[column] == NONE) continue;
        counts[parents[column]] += counts[column] - 1;
        last_rows[parents[column]] = std::max(last_rows[parents[column]], last_rows[column]);
    }
}

inline Tree tree_of(const Graph& graph, const Ints& order) {
    const Ints parents = parents_in(graph, order), places = postorder_places(parents);
    Tree tree{Ints(order.size()), Ints(order.size()), Ints(order.size()), Ints(order.size())};
    for (Int node = 0; node < graph.size(); ++node) {
        tree.order[places[node]] = order[node];
        tree.parents[places[node]] = parents[node] == NONE ? NONE : places[parents[node]];
    }
    count_columns(graph, tree);
    return tree;
}

}  // namespace gx::ldl
