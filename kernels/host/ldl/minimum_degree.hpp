// The approximate minimum degree ordering of Amestoy, Davis and Duff (1996).
//
// Eliminating a variable turns it into an *element*: the clique of its neighbours. Each node has a list in one pool.
// A variable lists its elements and then the variables that it still touches directly; an element lists its
// variables. Variables with equal lists merge into one of greater weight.
#pragma once

#include <algorithm>

#include "crew.hpp"
#include "light_nodes.hpp"

namespace gx::ldl {

class MinimumDegree {
   public:
    explicit MinimumDegree(const Graph& graph)
        : size(graph.size()), nodes(size), weights(size, 1), outside(size, 1), marks(size), heads(size + 1, NONE),
          used(graph.neighbours.size()) {
        // The live lists never outgrow the graph, so compaction always frees room for a new element.
        pool.reserve(2 * (used + size));
        pool.assign(graph.neighbours.begin(), graph.neighbours.end());
        pool.resize(2 * (used + size));
        std::size_t chains = 1;
        while (chains < std::size_t(size)) chains *= 2;
        buckets.assign(chains, NONE);
        for (Int node = 0; node < size; ++node)
            nodes[node] = {graph.starts[node], graph.degree(node), 0, graph.degree(node), NONE, NONE, NONE, node};
        order = light_nodes(graph);
        order.reserve(size);
        for (Int node : order) weights[node] = 0;
        for (Int node = 0; node < size; ++node) {
            if (!weights[node]) continue;
            if (!order.empty()) list_light_neighbours_as_elements(node);
            enlist(node);
        }
    }

    // It gives up, with an order that is too short, once the factor plainly takes more flops than these.
    Ints eliminate_all(double most_flops, Crew& crew) {
        double flops = 0;
        while (Int(order.size()) < size) {
            while (heads[least] == NONE) ++least;
            const Int pivot = heads[least];
            delist(pivot);
            if (used + size > Index(pool.size())) compact();
            form_element(pivot);
            weigh_other_elements(pivot);
            Index visits = 0;
            for (Int node : list_of(pivot)) {
                visits += nodes[node].length;
                update_list(node, pivot);
            }
            stamp += size + 1;
            merge_equal_variables(pivot);
            const double degree = nodes[pivot].degree;
            for (Int node = pivot; node != NONE; node = nodes[node].follower) {
                order.push_back(node);
                flops += degree * degree;
            }
            const Int remaining = size - Int(order.size());
            finish_element(pivot, remaining);
            // No other node had a lower degree, so at best the rest fall apart into cliques of this size.
            if (flops + remaining * degree * degree / 3 > most_flops) break;
            crew.pulse(FLOPS_PER_VISIT * visits, "ordering", double(order.size()) / size);
            if (crew.is_stopped()) throw Raised{};
        }
        return std::move(order);
    }

   private:
    struct Node {
        Index start;
        Int length, elements;
        Int degree;          // of an element, the weight of its variables
        Int next, previous;  // in the list of its degree; while it is in the new element, its hash chain and key
        Int follower, last_follower;
    };

    const Int size;
    std::vector<Node> nodes;
    Ints weights;  // 0 once a variable is gone, and negated while it is in the new element
    // Less the stamp, the weight of an element's variables beyond the new element. It is 0 for a dead element.
    std::vector<Index> outside;
    std::vector<Index> marks;
    Ints heads, buckets, pool, order;
    Index used, stamp = 2, mark = 0;
    Int least = 0;

    Span span(Index start, Int length) const { return {pool.data() + start, pool.data() + start + length}; }
    Span list_of(Int node) const { return span(nodes[node].start, nodes[node].length); }
    Span elements_of(Int node) const { return span(nodes[node].start, nodes[node].elements); }
    Span variables_of(Int node) const { return {elements_of(node).last, list_of(node).last}; }

    void enlist(Int node) {
        Int& head = heads[nodes[node].degree];
        nodes[node].next = head;
        nodes[node].previous = NONE;
        if (head != NONE) nodes[head].previous = node;
        head = node;
    }

    void delist(Int node) {
        const Int before = nodes[node].previous, after = nodes[node].next;
        if (after != NONE) nodes[after].previous = before;
        (before != NONE ? nodes[before].next : heads[nodes[node].degree]) = after;
    }

    // Have `node` and its followers eliminated along with `leader`.
    void absorb(Int leader, Int node) {
        nodes[nodes[leader].last_follower].follower = node;
        nodes[leader].last_follower = nodes[node].last_follower;
        weights[node] = nodes[node].length = 0;
    }

    void drop_element(Int element) { outside[element] = nodes[element].length = 0; }

    void list_light_neighbours_as_elements(Int node) {
        Node& own = nodes[node];
        Int* const first = pool.data() + own.start;
        auto is_gone = [&](Int other) { return !weights[other]; };
        own.elements = Int(std::partition(first, first + own.length, is_gone) - first);
        if (!own.elements) return;
        const Index now = marks[node] = ++mark;
        Int degree = 0;
        auto count = [&](Span variables) {
            for (Int other : variables) degree += std::exchange(marks[other], now) != now;
        };
        for (Int element : elements_of(node)) count(list_of(element));
        count(variables_of(node));
        own.degree = degree;
    }

    void compact() {
        Ints packed(pool.size());
        used = 0;
        for (Node& node : nodes) {
            std::copy_n(pool.data() + node.start, node.length, packed.data() + used);
            node.start = used;
            used += node.length;
        }
        pool.swap(packed);
    }

    // Gather the pivot's neighbours at the free end of the pool, absorbing its elements.
    void form_element(Int pivot) {
        Int* const members = pool.data() + used;
        Int length = 0, weight = 0;
        auto gather = [&](Span variables) {
            for (Int node : variables) {
                if (weights[node] <= 0) continue;
                weight += weights[node];
                weights[node] = -weights[node];
                delist(node);
                members[length++] = node;
            }
        };
        weights[pivot] = 0;
        for (Int element : elements_of(pivot)) {
            gather(list_of(element));
            drop_element(element);
        }
        gather(variables_of(pivot));
        nodes[pivot].start = used;
        nodes[pivot].length = length;
        nodes[pivot].degree = weight;
    }

    void weigh_other_elements(Int pivot) {
        const Index now = stamp;
        for (Int node : list_of(pivot)) {
            const Int negated = weights[node];
            for (Int element : elements_of(node)) {
                const Index seen = outside[element], whole = seen ? now + nodes[element].degree : 0;
                outside[element] = std::max(Index(0), (seen >= now ? seen : whole) + negated);
            }
        }
    }

    // Prune the list of a variable of the new element, bound its degree outside that element, and hash it.
    void update_list(Int node, Int pivot) {
        Node& own = nodes[node];
        const Span variables = variables_of(node);
        const Index now = stamp;
        Int *const first = pool.data() + own.start, *end = first;
        Index beyond = 0;
        std::size_t key = 0;
        for (Int element : elements_of(node)) {
            if (outside[element] > now) {
                beyond += outside[element] - now;
                key += element;
                *end++ = element;
            } else {
                drop_element(element);
            }
        }
        Int* const elements_end = end;
        for (Int other : variables) {
            if (weights[other] <= 0) continue;
            beyond += weights[other];
            key += other;
            *end++ = other;
        }
        if (end == first) {  // it touches only the new element, so eliminating it now adds no fill
            nodes[pivot].degree += weights[node];
            absorb(pivot, node);
            return;
        }
        // The list lost the pivot or one of its elements, which leaves room for the new element.
        *end = *elements_end;
        *elements_end = *first;
        *first = pivot;
        own.elements = Int(elements_end - first + 1);
        own.length = Int(end - first + 1);
        own.degree = Int(std::min(Index(own.degree), beyond));
        own.previous = Int(key & (buckets.size() - 1));
        own.next = std::exchange(buckets[own.previous], node);
    }

    void merge_equal_variables(Int pivot) {
        for (Int member : list_of(pivot)) {
            if (!weights[member]) continue;
            Int node = std::exchange(buckets[nodes[member].previous], NONE);
            for (; node != NONE && nodes[node].next != NONE; node = nodes[node].next) absorb_equals_in_chain(node);
        }
    }

    void absorb_equals_in_chain(Int node) {
        const Index now = ++mark;
        for (Int entry : list_of(node)) marks[entry] = now;
        for (Int before = node, other = nodes[node].next; other != NONE; other = nodes[other].next) {
            const Span list = list_of(other);
            auto is_marked = [&](Int entry) { return marks[entry] == now; };
            if (nodes[other].length == nodes[node].length && std::all_of(list.first, list.last, is_marked)) {
                weights[node] += weights[other];
                absorb(node, other);
                nodes[before].next = nodes[other].next;
            } else {
                before = other;
            }
        }
    }

    // Give the surviving variables of the new element their degrees, and keep only them in it.
    void finish_element(Int pivot, Int remaining) {
        const Index element_weight = nodes[pivot].degree;
        for (Int node : list_of(pivot)) {
            const Int weight = -weights[node];
            if (!weight) continue;
            weights[node] = weight;
            nodes[node].degree = Int(std::min(nodes[node].degree + element_weight, Index(remaining)) - weight);
            least = std::min(least, nodes[node].degree);
            enlist(node);
            pool[used++] = node;
        }
        nodes[pivot].length = Int(used - nodes[pivot].start);
    }
};

}  // namespace gx::ldl
