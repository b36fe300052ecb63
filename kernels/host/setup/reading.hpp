// The order in which the scaling sweeps read a matrix.
#pragma once

#include <algorithm>
#include <vector>

#include "matrix.hpp"
#include "pieces.hpp"

namespace gx {
namespace {

using Numbers = std::vector<double>;

// Where sparse rows are shorter than this on average, a loop for each costs more than its entries do.
constexpr Index SHORT_ROW = 16;
// Strips pay only if they leave pieces of rows this long.
constexpr Index SHORTEST_PIECE = 32;

// A matrix, and dense rows below it. Every entry is either loose or in a piece. Those of short rows are loose.
// Long rows are cut into strips of columns, whose units stay in cache.
class Reading {
   public:
    const Index rows, columns, strips;

    Reading(const Matrix& A, const Numbers& below, Index strip_width)
        : rows(A.rows + (A.columns ? Index(below.size()) / A.columns : 0)),
          columns(A.columns),
          strips(std::max<Index>(1, std::min(columns / strip_width, A.stored() / (SHORTEST_PIECE * (A.rows + 1))))),
          A(A),
          below(below.data()),
          is_loose(!A.is_dense() && A.stored() < SHORT_ROW * A.rows) {
        if (is_loose) {
            list_rows();
        } else if (!A.is_dense()) {
            cut_rows();
        }
    }

    bool has_whole_rows() const { return !is_loose && strips == 1; }
    Index loose_count() const { return row_of_entry.size(); }
    const double* loose_values() const { return A.values.data(); }

    // visit(row, column, place among the values). Distant entries take turns, since neighbours add to the same sum
    // and would wait for each other.
    template <class Visit>
    void each_loose_entry(Visit visit) const {
        constexpr Index TURNS = 4;
        const std::int32_t *row = row_of_entry.data(), *column = A.indices.data();
        const Index count = loose_count(), share = count / TURNS;
        for (Index first = 0; first < share; ++first)
            for (Index turn = 0, k = first; turn < TURNS; ++turn, k += share) visit(row[k], column[k], k);
        for (Index k = TURNS * share; k < count; ++k) visit(row[k], column[k], k);
    }

    // visit(row, piece)
    template <class Visit>
    void each_piece(Visit visit) const {
        for (Index strip = 0; strip < strips; ++strip) {
            const Index first = edge(strip), width = edge(strip + 1) - first;
            for (Index row = is_loose ? A.rows : 0; row < rows; ++row) visit(row, piece(row, strip, first, width));
        }
    }

   private:
    const Matrix& A;
    const double* below;
    const bool is_loose;
    std::vector<std::int32_t> row_of_entry;
    std::vector<Index> cuts;  // where each row enters each strip

    Index edge(Index strip) const { return strip * columns / strips; }

    Piece piece(Index row, Index strip, Index first, Index width) const {
        if (row >= A.rows) return {below + (row - A.rows) * columns + first, nullptr, first, width};
        if (A.is_dense()) return {A.dense_row(row) + first, nullptr, first, width};
        const Index start = cuts[row * strips + strip], size = cuts[row * strips + strip + 1] - start;
        return {A.values.data() + start, size == width ? nullptr : A.indices.data() + start, first, size};
    }

    // An entry's row is the number of rows that end before it.
    void list_rows() {
        row_of_entry.resize(A.stored() + 1);
        for (Index row = 1; row < A.rows; ++row) ++row_of_entry[A.starts[row]];
        row_of_entry.pop_back();
        for (Index k = 1; k < loose_count(); ++k) row_of_entry[k] += row_of_entry[k - 1];
    }

    void cut_rows() {
        const std::int32_t* indices = A.indices.data();
        for (Index row = 0; row < A.rows; ++row) {
            const std::int32_t *begin = indices + A.starts[row], *end = indices + A.starts[row + 1];
            cuts.push_back(A.starts[row]);
            for (Index strip = 1; strip < strips; ++strip)
                cuts.push_back(std::lower_bound(begin, end, edge(strip)) - indices);
        }
        cuts.push_back(A.stored());
    }
};

}  // namespace
}  // namespace gx
