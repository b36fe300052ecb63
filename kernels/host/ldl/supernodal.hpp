// The left-looking factorisation of the supernodes. The upper triangle of a panel's own rows is never used.
#pragma once

#include "crew.hpp"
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

// One thread's share of the work. It waits only for a source that another thread has already begun.
template <class Real>
class SupernodalFactorization {
   public:
    SupernodalFactorization(const Layout& layout, Real* values, Pivots pivots, const Routine& gemm)
        : layout(layout), values(values), pivots(pivots), gemm(gemm),
          place_of_row(new Int[layout.supernode_of.size()]), places(layout.tallest), counting(layout.tallest),
          workspace(gemm ? new Real[BLAS_WORKSPACE] : nullptr) {
        for (Int k = 0; k < layout.tallest; ++k) counting[k] = k;
    }

    // before(source, flops) is called ahead of each update. If it returns false, the supernode is left unfinished.
    template <class Before>
    void factorize(Int number, Before before) {
        const Supernode& node = layout.supernodes[number];
        const Index first = layout.source_starts[number], end = layout.source_starts[number + 1];
        const Int* const rows = layout.rows.data() + node.rows;
        if (first < end)
            for (Int k = 0; k < node.height; ++k) place_of_row[rows[k] - layout.thin_columns] = k;
        for (Index k = first; k < end; ++k) {
            const Update<Real> update = update_from(layout.sources[k], node);
            if (!before(layout.sources[k].supernode, 2.0 * update.height * update.width * update.depth)) return;
            subtract(update);
        }
        factorize_columns(node, 0, node.width);
    }

   private:
    const Layout& layout;
    Real* const values;
    const Pivots pivots;
    const Routine& gemm;
    std::unique_ptr<Int[]> place_of_row;
    Ints places, counting;
    std::unique_ptr<Real[]> workspace;

    void subtract(const Update<Real>& update) {
        if (update.depth == 1) {
            subtract_rank_one(update);
        } else if (gemm && double(update.height) * update.width * update.depth >= BLAS_FROM) {
            subtract_by_blas(update, gemm, workspace.get());
        } else {
            subtract_by_tiles(update);
        }
    }

    Update<Real> update_from(Source from, const Supernode& target) {
        const Supernode& source = layout.supernodes[from.supernode];
        const Int height = source.height - from.top;
        const Int* const rows = layout.rows.data() + source.rows + from.top;
        Int width = 0;
        for (Int k = 0; k < height; ++k) {
            places[k] = place_of_row[rows[k] - layout.thin_columns];
            width += places[k] < target.width;
        }
        return {values + source.values + from.top, source.height, pivots.values + source.first, height, source.width,
                width, places.data(), values + target.values, target.height};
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

// Threads take the tasks in order. Along the trunk they overlap, since most of a supernode's sources are long done.
template <class Real>
void factorize_supernodes(const Layout& layout, Real* values, Pivots pivots, const Routine& gemm, Crew& crew) {
    std::vector<SupernodalFactorization<Real>> shares;
    shares.reserve(crew.size());
    for (int member = 0; member < crew.size(); ++member) shares.emplace_back(layout, values, pivots, gemm);
    std::vector<std::atomic<bool>> done(layout.supernodes.size());
    Tickets tickets;
    crew.together([&](int member) {
        double flops_so_far = 0;
        auto before = [&](Int source, double flops) {
            if (!member) crew.pulse(flops, "factorising", (flops_so_far += flops) * crew.size() / layout.flops);
            wait_until([&] { return done[source].load(std::memory_order_acquire) || crew.is_stopped(); });
            return !crew.is_stopped();
        };
        for (Index k; (k = tickets.take()) < Index(layout.tasks.size());) {
            for (Int number = layout.tasks[k].first; number < layout.tasks[k].end && !crew.is_stopped(); ++number) {
                shares[member].factorize(number, before);
                done[number].store(true, std::memory_order_release);
            }
        }
    });
    if (crew.is_stopped()) throw Raised{};
}

}  // namespace
}  // namespace gx::ldl
