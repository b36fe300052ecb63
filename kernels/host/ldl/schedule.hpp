// Divide the supernodes into tasks for several threads, and list the updates that each supernode takes.
//
// None of this depends on the number of threads, so neither does any sum's order.
#pragma once


#include "graph.hpp"

namespace gx::ldl {

// A factor with fewer entries in its supernodes is one task. In a larger one, a branch has about this share of them.
constexpr Index LEAST_DIVIDED = 100'000, BRANCHES = 64;

inline Int parent_of(const Layout& layout, const Supernode& node) {
    return node.width == node.height ? NONE : layout.owner(layout.rows[node.rows + node.width]);
}

// In the order of the supernodes. A task's `parent` is still the number of a supernode.
inline std::vector<Task> branches_and_trunk(const Layout& layout, Index most) {
    const Int count = Int(layout.supernodes.size());
    std::vector<Index> entries(count);
    for (Int number = 0; number < count; ++number) {
        const Supernode& node = layout.supernodes[number];
        entries[number] += Index(node.width) * node.height;
        if (const Int parent = parent_of(layout, node); parent != NONE) entries[parent] += entries[number];
    }
    std::vector<Task> tasks;
    Index gathered = 0;
    for (Int number = 0, first = 0; number < count; ++number) {
        const Int parent = parent_of(layout, layout.supernodes[number]);
        if (parent != NONE && entries[parent] <= most) continue;
        const bool joins = first && tasks.back().parent == parent && gathered + entries[number] <= most;
        if (!joins) tasks.push_back({first, 0, parent, entries[number] > most, 0, {}});
        gathered = (joins ? gathered : 0) + entries[number];
        tasks.back().end = first = number + 1;
    }
    return tasks;
}

// The branches come first, and then the trunk from its deepest level, so that neighbours seldom wait for each other.
inline void plan_tasks(Layout& layout) {
    const Int count = Int(layout.supernodes.size());
    const Index entries = layout.entries - layout.thin_entries;
    if (entries < LEAST_DIVIDED) return layout.tasks.push_back({0, count, NONE, false, 0, {}});
    const std::vector<Task> found = branches_and_trunk(layout, entries / BRANCHES);
    const Int size = Int(found.size());
    Ints depths(count), order(size), task_of(count);
    for (Int k = size - 1; k >= 0; --k) {
        order[k] = k;
        depths[found[k].first] = found[k].parent == NONE ? 0 : depths[found[k].parent] + 1;
    }
    auto turn = [&](Int k) { return found[k].is_trunk ? size - depths[found[k].first] : 0; };
    sort_by_counting(order.data(), size, size + 1, turn);
    for (Int k = 0; k < size; ++k) task_of[found[order[k]].first] = k;
    for (Int k : order) layout.tasks.push_back(found[k]);
    for (Int k = 0; k < size; ++k) {
        Task& task = layout.tasks[k];
        if (task.parent == NONE) continue;
        task.spill = layout.spilled;
        layout.spilled += layout.supernodes[task.parent].height;
        task.parent = task_of[task.parent];
        layout.tasks[task.parent].children.push_back(k);
    }
}

// Each supernode's sources are in the order in which they are begun.
inline void list_sources(Layout& layout) {
    auto each_update = [&](auto visit) {
        for (const Task& task : layout.tasks) {
            for (Int number = task.first; number < task.end; ++number) {
                const Supernode& node = layout.supernodes[number];
                for (Int top = node.width, last = NONE; top < node.height; ++top) {
                    const Int target = layout.owner(layout.rows[node.rows + top]);
                    if (std::exchange(last, target) != target) visit(target, Source{number, top});
                }
            }
        }
    };
    std::vector<Index>& starts = layout.source_starts;
    starts.resize(layout.supernodes.size() + 2);
    each_update([&](Int target, Source) { ++starts[target + 2]; });
    for (std::size_t k = 2; k < starts.size(); ++k) starts[k] += starts[k - 1];
    layout.sources.resize(starts.back());
    each_update([&](Int target, Source source) { layout.sources[starts[target + 1]++] = source; });
}

}  // namespace gx::ldl
