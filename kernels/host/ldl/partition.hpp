// Divide the elimination tree into thin columns and supernodes, and put them in their final order.
#pragma once

#include <algorithm>
#include <limits>

#include "tree.hpp"

namespace gx::ldl {

// A supernode joins its parent while explicit zeros stay under this share of the two, plus a few: a tiny supernode
// costs more in overhead than its zeros would.
constexpr double ZEROS_SHARE = 0.12, ZEROS_FREE = 48;
// Thin columns are reordered this many at a time, so that what they touch stays in cache.
constexpr Int THIN_WINDOW = 4096;
// For threads to share, a tree is cut into stretches of this many columns, if that gives several.
constexpr Int STRETCH = 16'384, LEAST_STRETCHES = 3;
// Targets have 32 bits. A factor with more entries than this, before zeros and upper triangles, has no thin columns.
constexpr Index MOST_ENTRIES_WITH_TARGETS = std::numeric_limits<std::uint32_t>::max() / 32;

// A *block* is a thin column or a supernode.
struct Partition {
    Ints columns;  // of the tree, in their final order
    Ints firsts;   // where each block starts among them, and then their number
    Ints part_ends;  // of the thin parts, among them
    Int thin = 0;
};

// A column is thin if it is short and all its descendants are thin.
inline std::vector<char> thin_marks(const Tree& tree) {
    Index entries = 0;
    for (Int count : tree.counts) entries += count;
    std::vector<char> thin(tree.order.size(), entries <= MOST_ENTRIES_WITH_TARGETS);
    for (Int column = 0; column < Int(thin.size()); ++column) {
        if (tree.counts[column] - 1 > THIN_MOST) thin[column] = false;
        if (!thin[column] && tree.parents[column] != NONE) thin[tree.parents[column]] = false;
    }
    return thin;
}

// Columns of one level do not wait for each other, and loops over columns of one length are never mispredicted.
inline void sort_by_level_and_length(const Tree& tree, Int* thin, Index size, Ints& levels) {
    for (Index start = 0; start < size; start += THIN_WINDOW) {
        Int* const window = thin + start;
        const Int count = Int(std::min(Index(THIN_WINDOW), size - start));
        Int highest = 0;
        for (Int column : Span{window, window + count}) {
            const Int parent = tree.parents[column];
            highest = std::max(highest, levels[column]);
            if (parent == NONE || parent > window[count - 1]) continue;
            levels[parent] = std::max(levels[parent], levels[column] + 1);
        }
        sort_by_counting(window, count, THIN_MOST + 1, [&](Int column) { return tree.counts[column] - 1; });
        sort_by_counting(window, count, highest + 1, [&](Int column) { return levels[column]; });
    }
}

// A thin column is *inner* if it, and each of its descendants, has all its rows within its own stretch. Put those
// first, and return where each part ends.
inline Ints divide_into_parts(const Tree& tree, Ints& thin) {
    const Int count = Int(thin.size()), stretches = Int(tree.order.size()) / STRETCH + 1;
    if (stretches < LEAST_STRETCHES) return {count};
    std::vector<char> is_outer(tree.order.size());
    for (Int column : thin) {
        is_outer[column] |= tree.last_rows[column] / STRETCH > column / STRETCH;
        if (is_outer[column] && tree.parents[column] != NONE) is_outer[tree.parents[column]] = true;
    }
    auto part_of = [&](Int column) { return is_outer[column] ? stretches : column / STRETCH; };
    sort_by_counting(thin.data(), count, stretches + 1, part_of);
    Ints ends(stretches + 1);
    for (Int column : thin) ++ends[part_of(column)];
    for (Int part = 0; part < stretches; ++part) ends[part + 1] += ends[part];
    return ends;
}

// For each of these columns, the last column of its supernode.
inline Ints supernode_tops(const Tree& tree, const Ints& columns) {
    Ints tops(tree.order.size()), widths(tree.order.size(), 1);
    std::vector<double> entries(tree.counts.begin(), tree.counts.end());
    for (Int column : columns) {
        const Int parent = tree.parents[column];
        tops[column] = column;
        if (parent == NONE) continue;
        const double width = widths[column] + widths[parent];
        const double stored = width * (tree.counts[parent] - 1) + width * (width + 1) / 2;
        const double zeros = stored - entries[column] - entries[parent];
        if (width > WIDEST || zeros > ZEROS_SHARE * stored + ZEROS_FREE) continue;
        tops[column] = parent;
        widths[parent] += widths[column];
        entries[parent] += entries[column];
    }
    for (auto column = columns.rbegin(); column != columns.rend(); ++column) tops[*column] = tops[tops[*column]];
    return tops;
}

inline Partition partition_of(const Tree& tree) {
    const Int size = Int(tree.order.size());
    const std::vector<char> is_thin = thin_marks(tree);
    Partition partition;
    partition.columns.reserve(size);
    partition.firsts.reserve(size + 1);
    Ints others;
    for (Int column = 0; column < size; ++column) (is_thin[column] ? partition.columns : others).push_back(column);
    partition.part_ends = divide_into_parts(tree, partition.columns);
    Ints levels(size);
    Int start = 0;
    for (Int end : partition.part_ends) {
        sort_by_level_and_length(tree, partition.columns.data() + start, end - start, levels);
        start = end;
    }
    partition.thin = Int(partition.columns.size());
    for (Int k = 0; k <= partition.thin; ++k) partition.firsts.push_back(k);
    if (others.empty()) return partition;

    const Ints tops = supernode_tops(tree, others);
    sort_by_counting(others.data(), Int(others.size()), size, [&](Int column) { return tops[column]; });
    for (Int column : others) {
        partition.columns.push_back(column);
        if (tops[column] == column) partition.firsts.push_back(Int(partition.columns.size()));
    }
    return partition;
}

}  // namespace gx::ldl
