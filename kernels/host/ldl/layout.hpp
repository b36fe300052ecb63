// Where the entries of L are kept: all that the analysis hands to the numeric factorisation.
#pragma once

#include <cstdint>
#include <vector>

#include "exports.hpp"

namespace gx::ldl {

using Int = std::int32_t;  // a row, a column or a node
using Ints = std::vector<Int>;
constexpr Int NONE = -1;

// The most entries under the pivot of a thin column.
constexpr Int THIN_MOST = 16;
// Wide enough for BLAS to run near its peak, and narrow enough that the unused upper triangles stay small.
constexpr Int WIDEST = 128;

// Consecutive thin columns, each with `below` entries under its pivot.
struct Run {
    Int below, columns;
};

// Consecutive columns that share their rows, of which their own come first. The values are a column-major panel.
struct Supernode {
    Int first, width, height;
    Index rows, values;  // where these start
};

// The short columns at the bottom of the elimination tree are *thin*. They come first, each with its pivot at its
// head, and with its rows at the same places as its values. Supernodes hold the rest.
struct Layout {
    static constexpr const char* handle_name = "galahad_xp.ldl.Layout";

    Ints order;  // the unknown that each column eliminates
    Ints rows;
    std::vector<Run> runs;
    // For each thin column, each row i under its pivot and each such row j <= i: the place of entry (i, j).
    std::vector<std::uint32_t> targets;
    std::vector<Supernode> supernodes;
    Ints supernode_of;  // for each column after the thin ones
    std::vector<Index> slots;  // the place of each entry of the matrix
    Ints diagonal_entries;     // which of those entries are on the diagonal
    Int thin_columns = 0, tallest = 0;
    Index thin_entries = 0, entries = 0;

    Int size() const { return Int(order.size()); }
};

}  // namespace gx::ldl
