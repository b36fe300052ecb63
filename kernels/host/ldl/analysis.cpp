// The analysis of a symmetric pattern for LDL'. `lower` is its lower triangle, each row ending with its diagonal entry.
#include "lay_out.hpp"
#include "minimum_degree.hpp"

namespace {

using namespace gx;
using namespace gx::ldl;

// About how many operations each stage does for an entry of the pattern.
constexpr double WORK_PER_ENTRY = 30;

// The tree, the entries of L, and the flops of a factorisation.
Object described(Tree tree) {
    Index entries = 0;
    double flops = 0;
    for (Int count : tree.counts) {
        entries += count;
        flops += double(count) * count;
    }
    return tuple_of(std::make_unique<Tree>(std::move(tree)), entries, flops);
}

// None if it gave up, since the factor would take more flops than these.
Object eliminate_by_minimum_degree(const Matrix& lower, double most_flops) {
    require_lower_triangle(lower);
    Tree tree;
    {
        Crew crew(WORK_PER_ENTRY * lower.stored(), Crew::ALONE);
        const Graph graph = graph_of(lower);
        const DenseSplit split(graph);
        MinimumDegree ordering = split.dense.empty() ? MinimumDegree(graph) : MinimumDegree(split.sparse_part(graph));
        Ints order = ordering.eliminate_all(most_flops, crew);
        if (order.size() == split.sparse.size()) tree = tree_of(graph, split.whole_order(std::move(order)));
    }
    return Index(tree.order.size()) == lower.rows ? described(std::move(tree)) : none();
}

// The starts and neighbours of the graph without its dense nodes, for another ordering to work on.
Object graph_to_order(const Matrix& lower) {
    require_lower_triangle(lower);
    const Graph graph = graph_of(lower), part = DenseSplit(graph).sparse_part(graph);
    return tuple_of(Array<Index>::copy_of(part.starts.data(), part.starts.size()),
                    Array<Int>::copy_of(part.neighbours.data(), part.neighbours.size()));
}

// `order` is of the nodes of `graph_to_order`.
Object eliminate_in_order(const Matrix& lower, const Array<const Int>& order) {
    require_lower_triangle(lower);
    const Graph graph = graph_of(lower);
    const DenseSplit split(graph);
    std::vector<char> seen(split.sparse.size());
    require(order.size() == Index(seen.size()), "an order has the wrong length");
    for (Int node : order)
        require(0 <= node && node < order.size() && !seen[node]++, "an order must hold each node once");
    Tree tree;
    {
        const Unlocked unlocked(WORK_PER_ENTRY * lower.stored());
        tree = tree_of(graph, split.whole_order(Ints(order.begin(), order.end())));
    }
    return described(std::move(tree));
}

// The unknowns, as they are eliminated.
Array<Int> order_of(Tree& tree) { return Array<Int>::copy_of(tree.order.data(), tree.order.size()); }

// The layout, and how many numbers it holds. The tree must be this pattern's.
Object lay_out_factor(const Matrix& lower, Tree& tree) {
    require(!lower.is_dense() && lower.rows == Index(tree.order.size()), "a tree is not that of its pattern");
    auto layout = std::make_unique<Layout>();
    {
        Crew crew(WORK_PER_ENTRY * lower.stored(), Crew::ALONE);
        LayoutBuilder(tree, *layout).fill(lower, crew);
    }
    const Index entries = layout->entries;
    return tuple_of(std::move(layout), entries);
}

}  // namespace

EXPORT(bind<eliminate_by_minimum_degree>("eliminate_by_minimum_degree"), bind<graph_to_order>("graph_to_order"),
       bind<eliminate_in_order>("eliminate_in_order"), bind<order_of>("order_of"),
       bind<lay_out_factor>("lay_out_factor"));
