// Where the entries of L are kept: all that the analysis hands to the numeric factorisation.
#pragma once

#include <cstdint>
#include <vector>

#include "exports.hpp"

namespace gx::ldl {

using Int = std::int32_t;  // a row, a column or a node
using Ints = std::vector<Int>;
constexpr Int NONE = -1;

// Part of a list, for a range-based loop.
struct Span {
    const Int *first, *last;
    const Int* begin() const { return first; }
    const Int* end() const { return last; }
};

// The most entries under the pivot of a thin column.
constexpr Int THIN_MOST = 16;
// Wide enough for BLAS to run near its peak, and narrow enough that the unused upper triangles stay small.
constexpr Int WIDEST = 128;

// Consecutive thin columns, each with `below` entries under its pivot.
struct Run {
    Int below, columns;
};

// Consecutive runs. The *inner* parts touch nothing in common, so they can go at once, before the last, *outer* one.
struct ThinPart {
    Int first_run, end_run, first_column, end_column;
    Index first_entry, end_entry, first_target;
};

// Consecutive columns that share their rows, of which their own come first. The values are a column-major panel.
struct Supernode {
    Int first, width, height;
    Index rows, values;  // where these start

    double flops() const { return double(width) * (height - width / 2) * (height - width / 2); }
};

// A supernode that updates another, whose columns begin at its row number `top`.
struct Source {
    Int supernode, top;
};

// Consecutive supernodes: whole subtrees under one parent, which are a *branch*, or one supernode of the *trunk*.
struct Task {
    Int first, end;
    Int parent;  // a task of the trunk
    bool is_trunk;
    Index spill;  // where a solve keeps what it adds to the parent's rows
    Ints children;
};

// The short columns at the bottom of the elimination tree are *thin*. They come first, each with its pivot at its
// head, and with its rows at the same places as its values. Supernodes hold the rest.
struct Layout {
    static constexpr const char* handle_name = "galahad_xp.ldl.Layout";

    Ints order;  // the unknown that each column eliminates
    Ints rows;
    std::vector<Run> runs;
    std::vector<ThinPart> thin_parts;
    // For each thin column, each row i under its pivot and each such row j <= i: the place of entry (i, j).
    std::vector<std::uint32_t> targets;
    std::vector<Supernode> supernodes;
    Ints supernode_of;  // for each column after the thin ones
    std::vector<Task> tasks;  // each after its children
    std::vector<Source> sources;
    std::vector<Index> source_starts;
    std::vector<Index> slots;  // the place of each entry of the matrix
    Ints diagonal_entries;     // which of those entries are on the diagonal
    Int thin_columns = 0, tallest = 0;
    Index thin_entries = 0, entries = 0, spilled = 0;
    double flops = 0;  // in the supernodes

    Int size() const { return Int(order.size()); }
    Int owner(Int column) const { return supernode_of[column - thin_columns]; }
};

}  // namespace gx::ldl
