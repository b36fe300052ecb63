// The graph of a symmetric pattern.
#pragma once

#include <cmath>
#include <vector>

#include "layout.hpp"
#include "matrix.hpp"

namespace gx::ldl {

// A visit to an entry of a list, which often misses the cache, takes about as long as this many flops of a factorisation.
constexpr double FLOPS_PER_VISIT = 500;

// The items, stably sorted by a key from 0 up to `keys`.
template <class Key>
void sort_by_counting(Int* items, Int count, Int keys, Key key) {
    Ints starts(keys + 1);
    const Ints unsorted(items, items + count);
    for (Int item : unsorted) ++starts[key(item) + 1];
    for (Int k = 0; k < keys; ++k) starts[k + 1] += starts[k];
    for (Int item : unsorted) items[starts[key(item)]++] = item;
}

// Each edge is listed from both ends, and there are no self-loops.
struct Graph {
    std::vector<Index> starts;
    Ints neighbours;

    Int size() const { return Int(starts.size() - 1); }
    Int degree(Int node) const { return Int(starts[node + 1] - starts[node]); }
    Span around(Int node) const { return {neighbours.data() + starts[node], neighbours.data() + starts[node + 1]}; }
};

inline void require_lower_triangle(const Matrix& lower) {
    require(!lower.is_dense() && lower.rows == lower.columns, "LDL' needs a square matrix in compressed rows");
    bool holds = lower.starts[0] == 0;
    for (Index row = 0; holds && row < lower.rows; ++row) {
        const Index last = lower.starts[row + 1] - 1;
        holds = lower.starts[row] <= last && last < lower.stored() && lower.indices[last] == row;
        for (Index k = lower.starts[row]; holds && k < last; ++k)
            holds = 0 <= lower.indices[k] && lower.indices[k] < row;
    }
    require(holds, "LDL' needs a lower triangle in which each row ends with its diagonal entry");
}

inline Graph graph_of(const Matrix& lower) {
    const Int size = Int(lower.rows);
    std::vector<Index> ends(size);
    for (Index k = 0, stored = lower.stored(); k < stored; ++k) ++ends[lower.indices[k]];
    Graph graph{std::vector<Index>(size + 1), Ints(2 * (lower.stored() - size))};
    for (Int row = 0; row < size; ++row) {
        const Index before = lower.starts[row + 1] - lower.starts[row] - 1, after = ends[row] - 1;
        graph.starts[row + 1] = graph.starts[row] + before + after;
        Index end = graph.starts[row];
        for (Index k = lower.starts[row]; k < lower.starts[row] + before; ++k) {
            graph.neighbours[end++] = lower.indices[k];
            graph.neighbours[ends[lower.indices[k]]++] = row;
        }
        ends[row] = end;
    }
    return graph;
}

// The nodes that an ordering is to see, and those that go last because they would make it take quadratic time.
// Blind to those, it might take a leaf's neighbour before the leaf, and fill it in. So the leaves then go first.
struct DenseSplit {
    // A dense node has more than this many times sqrt(size) neighbours.
    static constexpr double DENSE_NODE = 10;
    // So is a hub, with this many times the average, if there are so few that a full block of them costs little.
    static constexpr double HUB = 20;
    Ints leaves, sparse, dense;

    explicit DenseSplit(const Graph& graph) {
        const double root = std::sqrt(graph.size()), for_a_hub = HUB * graph.neighbours.size() / graph.size();
        Int hubs = 0;
        for (Int node = 0; node < graph.size(); ++node) hubs += graph.degree(node) > for_a_hub;
        const double most = hubs <= root && for_a_hub < DENSE_NODE * root ? for_a_hub : DENSE_NODE * root;
        sparse.reserve(graph.size());
        for (Int node = 0; node < graph.size(); ++node) (graph.degree(node) > most ? dense : sparse).push_back(node);
        if (dense.empty()) return;
        Ints inner;
        for (Int node : sparse) (graph.degree(node) == 1 ? leaves : inner).push_back(node);
        sparse = std::move(inner);
    }

    Graph sparse_part(const Graph& graph) const {
        Ints renamed(graph.size(), NONE);
        for (Int k = 0; k < Int(sparse.size()); ++k) renamed[sparse[k]] = k;
        Graph part{{0}, {}};
        part.starts.reserve(sparse.size() + 1);
        part.neighbours.reserve(graph.neighbours.size());
        for (Int node : sparse) {
            for (Int other : graph.around(node))
                if (renamed[other] != NONE) part.neighbours.push_back(renamed[other]);
            part.starts.push_back(part.neighbours.size());
        }
        return part;
    }

    // From an order of the sparse part.
    Ints whole_order(Ints order) const {
        for (Int& node : order) node = sparse[node];
        order.insert(order.begin(), leaves.begin(), leaves.end());
        order.insert(order.end(), dense.begin(), dense.end());
        return order;
    }
};

}  // namespace gx::ldl
