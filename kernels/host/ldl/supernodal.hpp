// The left-looking factorisation of the supernodes. The upper triangle of a panel's own rows is never used.
#pragma once

#include "update.hpp"

namespace gx::ldl {
namespace {

// Factorise WIDTH columns that have had all their updates. `corner` is the first one's diagonal entry.
template <Int WIDTH, class Real>
void factorize_strip(Real* corner, Index stride, Int height, Pivots pivots, Int first) {
    double multipliers[WIDTH][WIDTH], inverses[WIDTH];
    // Turn the first `count` entries of a row into those of L, and return what they take off its diagonal entry.
    auto finish_row = [&](Int i, Int count, double* finished) {
        double entries[WIDTH], taken = 0;
        for (Int j = 0; j < count; ++j) {
            entries[j] = corner[j * stride + i];
            for (Int k = 0; k < j; ++k) entries[j] -= entries[k] * multipliers[j][k];
            corner[j * stride + i] = Real(finished[j] = entries[j] * inverses[j]);
            taken += entries[j] * finished[j];
        }
        return taken;
    };
    for (Int i = 0; i < WIDTH; ++i)
        inverses[i] = pivots.set(first + i, corner[i * stride + i] - finish_row(i, i, multipliers[i]));
    Int i = WIDTH;
    for (; i + LANES <= height; i += LANES) {
        Lanes entries[WIDTH];
        for (Int j = 0; j < WIDTH; ++j) {
            entries[j] = load(corner + j * stride + i);
            for (Int k = 0; k < j; ++k)
                entries[j] = plus_product(entries[j], entries[k], broadcast(-multipliers[j][k]));
            store(corner + j * stride + i, entries[j] * inverses[j]);
        }
    }
    for (double finished[WIDTH]; i < height; ++i) finish_row(i, WIDTH, finished);
}

template <class Real>
class SupernodalFactorization {
   public:
    SupernodalFactorization(const Layout& layout, Real* values, Pivots pivots, const Gemm<Real>& gemm)
        : layout(layout), values(values), pivots(pivots), gemm(gemm), links(layout.supernodes.size()),
          place_of_row(layout.supernode_of.size()), places(layout.tallest), counting(layout.tallest),
          workspace(gemm ? new Real[BLAS_WORKSPACE] : nullptr) {
        for (Int k = 0; k < layout.tallest; ++k) counting[k] = k;
    }

    void run() {
        for (Int number = 0; number < Int(links.size()); ++number) {
            const Supernode& node = layout.supernodes[number];
            const Int* const rows = layout.rows.data() + node.rows;
            if (links[number].waiting != NONE)
                for (Int k = 0; k < node.height; ++k) place_of_row[rows[k] - layout.thin_columns] = k;
            for (Int source = links[number].waiting; source != NONE;) {
                const Int next = links[source].next;
                wait_at(source, update_from(source, node));
                source = next;
            }
            factorize_columns(node, 0, node.width);
            wait_at(number, node.width);
        }
    }

   private:
    // A finished supernode waits in the list of the next one that it updates, which owns its row number `reached`.
    struct Link {
        Int waiting = NONE, next = NONE, reached = 0;
    };

    const Layout& layout;
    Real* const values;
    const Pivots pivots;
    const Gemm<Real>& gemm;
    std::vector<Link> links;
    Ints place_of_row, places, counting;
    const std::unique_ptr<Real[]> workspace;

    void wait_at(Int source, Int reached) {
        const Supernode& node = layout.supernodes[source];
        if (reached == node.height) return;
        const Int target = layout.supernode_of[layout.rows[node.rows + reached] - layout.thin_columns];
        links[source].reached = reached;
        links[source].next = std::exchange(links[target].waiting, source);
    }

    void subtract(const Update<Real>& update) {
        if (update.depth == 1) {
            subtract_rank_one(update);
        } else if (gemm && double(update.height) * update.width * update.depth >= BLAS_FROM) {
            subtract_by_blas(update, gemm, workspace.get());
        } else {
            subtract_by_tiles(update);
        }
    }

    // Return the source's first row beyond the target's columns.
    Int update_from(Int number, const Supernode& target) {
        const Supernode& source = layout.supernodes[number];
        const Int top = links[number].reached, height = source.height - top;
        const Int* const rows = layout.rows.data() + source.rows + top;
        Int width = 0;
        for (Int k = 0; k < height; ++k) {
            places[k] = place_of_row[rows[k] - layout.thin_columns];
            width += places[k] < target.width;
        }
        subtract({values + source.values + top, source.height, pivots.values + source.first, height, source.width,
                  width, places.data(), values + target.values, target.height});
        return top + width;
    }

    // Halving the columns leaves most of the work to large updates.
    void factorize_columns(const Supernode& node, Int left, Int width) {
        Real* const panel = values + node.values;
        const Index stride = node.height;
        if (width <= STRIP) {
            return with_strip_width(width, [&](auto fixed_width) {
                factorize_strip<fixed_width>(panel + left * stride + left, stride, node.height - left, pivots,
                                             node.first + left);
            });
        }
        const Int half = (width / 2 + STRIP - 1) / STRIP * STRIP, middle = left + half;
        factorize_columns(node, left, half);
        subtract({panel + left * stride + middle, stride, pivots.values + node.first + left, node.height - middle, half,
                  width - half, counting.data() + middle, panel, stride});
        factorize_columns(node, middle, width - half);
    }
};

}  // namespace
}  // namespace gx::ldl
