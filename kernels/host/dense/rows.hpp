// Dense rows, padded with zeros to whole blocks, and the products that the dense kernels are made of.
#pragma once

#include <cstring>
#include <memory>

#include "lanes.hpp"

namespace gx {
namespace {

// Factorisations take this many rows at a time, so that each number that is loaded serves as many products.
constexpr int BLOCK = 4;
static_assert(BLOCK % LANES == 0);

constexpr Index start_of_block(Index place) { return place & -BLOCK; }
constexpr Index padded(Index size) { return start_of_block(size + BLOCK - 1); }
constexpr Index lesser(Index a, Index b) { return a < b ? a : b; }

// `minus_product` rounds once where the CPU can. `load_first` reads fewer than LANES numbers.
#if defined(__AVX2__)
GX_INLINE Lanes minus_product(Lanes sum, Lanes a, Lanes b) { return _mm256_fnmadd_pd(a, b, sum); }
GX_INLINE Lanes load_first(const double* from, Index count) {
    return _mm256_maskload_pd(from, (__m256i)(Bits{0, 1, 2, 3} < count));
}
#else
GX_INLINE Lanes minus_product(Lanes sum, Lanes a, Lanes b) { return sum - a * b; }
GX_INLINE Lanes load_first(const double* from, Index count) { return Lanes{count > 0 ? *from : 0.0, 0.0}; }
#endif

GX_INLINE void clear(double* to, Index size) { std::memset(to, 0, size * sizeof(double)); }

GX_INLINE void copy_padded(double* to, const double* from, Index size) {
    Index k = 0;
    for (; k + LANES <= size; k += LANES) store(to + k, load(from + k));
    for (; k < padded(size); k += LANES) store(to + k, load_first(from + k, size - k));
}

// Copy a matrix's transpose, by squares of two.
inline void transpose(double* to, Index to_stride, const double* from, Index from_stride, Index rows, Index columns) {
    typedef double Pair __attribute__((vector_size(16), aligned(8), may_alias));
    Index i = 0;
    for (; i + 2 <= rows; i += 2) {
        const double *first = from + i * from_stride, *second = first + from_stride;
        Index j = 0;
        for (; j + 2 <= columns; j += 2) {
            const Pair a = *reinterpret_cast<const Pair*>(first + j), b = *reinterpret_cast<const Pair*>(second + j);
            *reinterpret_cast<Pair*>(to + j * to_stride + i) = Pair{a[0], b[0]};
            *reinterpret_cast<Pair*>(to + (j + 1) * to_stride + i) = Pair{a[1], b[1]};
        }
        if (j < columns) *reinterpret_cast<Pair*>(to + j * to_stride + i) = Pair{first[j], second[j]};
    }
    for (Index j = 0; i < rows && j < columns; ++j) to[j * to_stride + i] = from[i * from_stride + j];
}

struct Largest {
    Index place;
    double value;
};

// The largest of values that are not NaN, and the first of its places.
GX_INLINE Largest largest_of(Lanes values, Lanes places) {
    auto join = [](Lanes a, Lanes b) { return greater(a, b); };
    const Lanes largest = across(values, join);
    const Lanes negated = where(equal(values, largest), -places, broadcast(-inf));
    return {-Index(across(negated, join)[0]), largest[0]};
}

// The first of the largest of values(k), which gives a register from k on. It is 0 if none is positive.
template <class Values>
GX_INLINE Largest find_largest(Index width, Values values) {
    Lanes largest = {}, places = {}, here = lane_numbers();
    for (Index k = 0; k < width; k += LANES, here += LANES) {
        const Lanes found = values(k);
        places = greater(places, (Lanes)(less(largest, found) & (Bits)here));
        largest = greater(found, largest);
    }
    return largest_of(largest, places);
}

// A view of some rows, from some column on.
struct Rows {
    double* first;
    Index stride;

    double* operator[](Index row) const { return first + row * stride; }
    Rows from(Index row, Index column) const { return {first + row * stride + column, stride}; }
};

// Rows with their own memory, which is aligned and is not cleared.
class Table : public Rows {
    static constexpr Index CACHE_LINE = 64;

   public:
    Table(Index rows, Index columns)
        : Rows{nullptr, padded(columns)}, memory(new char[rows * stride * sizeof(double) + CACHE_LINE]) {
        first = reinterpret_cast<double*>(memory.get() + -reinterpret_cast<std::uintptr_t>(memory.get()) % CACHE_LINE);
    }

   private:
    std::unique_ptr<char[]> memory;
};

// `subtract_products` for as many columns as stay in registers.
template <int HEIGHT, int WIDTH>
void subtract_from_tile(const Rows& target, const Rows& amounts, const Rows& source, Index count, Index column) {
    Lanes sums[HEIGHT * WIDTH] = {};
    const double *row = source.first + column, *amount = amounts.first;
    for (; count; --count, row += source.stride, amount += amounts.stride) {
        if (HEIGHT == 1 && *amount == 0) continue;  // most are, with sparse data
#pragma GCC unroll 16
        for (int k = 0; k < HEIGHT * WIDTH; ++k)
            sums[k] = plus_product(sums[k], broadcast(amount[k / WIDTH]), load(row + k % WIDTH * LANES));
    }
    const Rows tile = target.from(0, column);
#pragma GCC unroll 16
    for (int k = 0; k < HEIGHT * WIDTH; ++k) {
        double* place = tile[k / WIDTH] + k % WIDTH * LANES;
        store(place, load(place) - sums[k]);
    }
}

template <int HEIGHT, int... WIDTHS>
void subtract_by_tiles(Rows target, Rows amounts, Rows source, Index count, Index begin, Index end) {
    using Tile = void (*)(const Rows&, const Rows&, const Rows&, Index, Index);
    static constexpr Tile tiles[] = {subtract_from_tile<HEIGHT, WIDTHS>...};
    constexpr Index WIDEST = sizeof...(WIDTHS);
    for (Index column = begin; count && column < end;) {
        // The last two tiles share what is left, since a narrow one would only wait for its own sums.
        const Index left = (end - column) / LANES;
        const Index registers = left <= WIDEST ? left : lesser((left + 1) / 2, WIDEST);
        tiles[registers - 1](target, amounts, source, count, column);
        column += registers * LANES;
    }
}

// target[i] -= the sum of amounts[j][i] * source[j] over j < count, for BLOCK rows i.
// The columns up to `end` fill whole registers.
inline void subtract_products(Rows target, Rows amounts, Rows source, Index count, Index begin, Index end) {
    subtract_by_tiles<BLOCK, 1, 2, 3>(target, amounts, source, count, begin, end);
}

// The same for one row: target -= the sum of amounts[j] * source[j].
inline void subtract_rows(double* target, double* amounts, Rows source, Index count, Index begin, Index end) {
    subtract_by_tiles<1, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12>({target, 0}, {amounts, 1}, source, count, begin, end);
}

// target -= amount * source, over the registers up to `end`
GX_INLINE void subtract_multiple(double* target, double amount, const double* source, Index end) {
    for (Index k = 0; k < end; k += LANES)
        store(target + k, minus_product(load(target + k), broadcast(amount), load(source + k)));
}

template <int HEIGHT>
GX_INLINE void multiply_block(double* products, const double* rows, Index stride, const double* x, Index size) {
    Lanes sums[HEIGHT] = {};
    Index k = 0;
    for (; k + LANES <= size; k += LANES)
        for (int i = 0; i < HEIGHT; ++i) sums[i] = plus_product(sums[i], load(rows + i * stride + k), load(x + k));
    for (int i = 0; k < size && i < HEIGHT; ++i)
        sums[i] = plus_product(sums[i], load_first(rows + i * stride + k, size - k), load_first(x + k, size - k));
    for (int i = 0; i < HEIGHT; ++i) products[i] = sum_of(sums[i])[0];
}

// The products of `count` rows with x. Neither need be padded.
inline void multiply_rows(double* to, const double* rows, Index stride, Index count, const double* x, Index size) {
    Index i = 0;
    for (; i + BLOCK <= count; i += BLOCK) multiply_block<BLOCK>(to + i, rows + i * stride, stride, x, size);
    for (; i < count; ++i) multiply_block<1>(to + i, rows + i * stride, stride, x, size);
}

}  // namespace
}  // namespace gx
