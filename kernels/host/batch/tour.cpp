// A short way through many points: halve them again and again, and in each small cell go on to the nearest.
#include <algorithm>
#include <vector>

#include "binding.hpp"

namespace {

using namespace gx;

// In a cell of this many points, trying every one costs about as much as the halving before it.
constexpr Index CELL = 48;

class Tour {
   public:
    // It sets out from the corner that is lowest on every axis.
    Tour(const double* points, Index count, Index axes) : points(points), axes(axes), corner(points, points + axes) {
        for (Index k = 0; k < count; ++k)
            for (Index axis = 0; axis < axes; ++axis) corner[axis] = std::min(corner[axis], point(k)[axis]);
    }

    // Put these points' numbers in the order of the visit. Ties go by number, so that every platform agrees.
    void visit(Index* first, Index* end) {
        if (end - first <= CELL) return visit_nearest(first, end);
        const Index axis = widest_axis(first, end);
        Index* middle = first + (end - first) / 2;
        std::nth_element(first, middle, end, [&](Index a, Index b) {
            return std::pair(point(a)[axis], a) < std::pair(point(b)[axis], b);
        });
        if (here[axis] > point(*middle)[axis]) middle = std::rotate(first, middle, end);
        visit(first, middle);
        visit(middle, end);
    }

   private:
    const double* const points;
    const Index axes;
    std::vector<double> corner;
    const double* here = corner.data();

    const double* point(Index k) const { return points + k * axes; }

    Index widest_axis(const Index* first, const Index* end) const {
        Index widest = 0;
        double most = 0;
        for (Index axis = 0; axis < axes; ++axis) {
            double low = point(*first)[axis], high = low;
            for (const Index* k = first; k < end; ++k) {
                low = std::min(low, point(*k)[axis]);
                high = std::max(high, point(*k)[axis]);
            }
            if (high - low > most) most = high - low, widest = axis;
        }
        return widest;
    }

    double squared_distance(Index k) const {
        double sum = 0;
        for (Index axis = 0; axis < axes; ++axis) sum += (point(k)[axis] - here[axis]) * (point(k)[axis] - here[axis]);
        return sum;
    }

    void visit_nearest(Index* first, Index* end) {
        for (; first < end; ++first) {
            Index* nearest = first;
            double least = squared_distance(*first);
            for (Index* k = first + 1; k < end; ++k) {
                const double distance = squared_distance(*k);
                if (std::pair(distance, *k) < std::pair(least, *nearest)) least = distance, nearest = k;
            }
            std::swap(*first, *nearest);
            here = point(*first);
        }
    }
};

// `points` has a row for each.
Array<Index> tour(const Given& points) {
    require(points.ndim() == 2 && points.size(), "a tour needs a row of coordinates for each point");
    require(std::all_of(points.begin(), points.end(), [](double value) { return value == value; }),
            "a tour's coordinates must be numbers");
    const Index count = points.shape(0), axes = points.shape(1);
    auto order = Array<Index>::empty({count});
    for (Index k = 0; k < count; ++k) order[k] = k;
    {
        const Unlocked unlocked(double(points.size()) * CELL);
        Tour(points.data(), count, axes).visit(order.begin(), order.end());
    }
    return order;
}

}  // namespace

EXPORT(bind<tour>("tour"));
