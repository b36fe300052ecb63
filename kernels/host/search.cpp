// The breakpoint search of backends/twins/search.py: one pass that keeps only the breakpoints that could still matter.
//
// Any subset of the breakpoints that stops the ray bounds the answer, since the others only add to the slope.
#include <algorithm>
#include <vector>

#include "binding.hpp"
#include "lanes.hpp"

namespace {

using namespace gx;

// The kept breakpoints are searched, to bring the horizon nearer, when there are this many, and again whenever they
// have multiplied by GROWTH. A search takes linear time, and so all of them together do.
constexpr std::size_t FIRST_ROOM = 128, GROWTH = 3;
constexpr double WORK_PER_TERM = 12;
// Among many breakpoints, a sample of this size guesses the stop, to within MARGIN of its own places.
constexpr Index SAMPLE = 1024, MARGIN = 48, MANY = 8 * SAMPLE;

struct Ray {
    const double *value, *rate, *lower, *upper, *region, *weight;
};

struct Breakpoint {
    double time;
    Index id;
    double jump;

    bool operator<(const Breakpoint& other) const { return time < other.time || (time == other.time && id < other.id); }
};

// Moves the breakpoints before `pivot` to the front, and returns their end. It has no branch to mispredict.
Breakpoint* split(Breakpoint* begin, Breakpoint* end, Breakpoint pivot) {
    for (Breakpoint* next = begin; next != end; ++next) {
        const bool is_earlier = (next->time < pivot.time) | ((next->time == pivot.time) & (next->id < pivot.id));
        std::swap(*begin, *next);
        begin += is_earlier;
    }
    return begin;
}

// The derivative along the ray, slope + curvature * t, beyond the breakpoints that have been passed.
struct Derivative {
    double slope, curvature;
    Breakpoint passed = {0, -1, 0};

    bool is_stopped_by(const Breakpoint& next) const { return !(slope + next.jump + curvature * next.time < 0); }

    // Returns the breakpoint that stops the ray, or `end`, and leaves those that were passed in front of it.
    Breakpoint* pass(Breakpoint* begin, Breakpoint* end) {
        while (begin != end) {
            Breakpoint* middle = begin + (end - begin) / 2;
            std::nth_element(begin, middle, end);
            double jumps = 0;
            for (const Breakpoint* earlier = begin; earlier != middle; ++earlier) jumps += earlier->jump;
            // The earlier half needs no ordering if the derivative is negative throughout it.
            if (slope + jumps + middle->jump + curvature * (curvature < 0 ? passed.time : middle->time) < 0) {
                slope += jumps;
            } else if (Breakpoint* stop = pass(begin, middle); stop != middle || is_stopped_by(*middle)) {
                return stop;
            }
            slope += middle->jump;
            passed = *middle;
            begin = middle + 1;
        }
        return end;
    }

    // The same, in a few passes if the sample is fair.
    Breakpoint* pass_many(Breakpoint* begin, Breakpoint* end) {
        const Index stride = (end - begin) / SAMPLE;
        std::vector<Breakpoint> sample(SAMPLE);
        for (Index k = 0; k < SAMPLE; ++k) sample[k] = begin[k * stride], sample[k].jump *= stride;
        const Index guess = Derivative(*this).pass(sample.data(), sample.data() + SAMPLE) - sample.data();
        std::sort(sample.begin(), sample.end());
        Breakpoint* late = guess + MARGIN < SAMPLE ? split(begin, end, sample[guess + MARGIN]) : end;
        Breakpoint* near = guess > MARGIN ? split(begin, late, sample[guess - MARGIN]) : begin;
        for (Breakpoint* edge : {near, late, end}) {
            if (Breakpoint* stop = passes_all(begin, edge) ? edge : pass(begin, edge); stop != edge) return stop;
            begin = edge;
        }
        return end;
    }

    // Passes them only if that needs no ordering.
    bool passes_all(const Breakpoint* begin, const Breakpoint* end) {
        double jumps = 0;
        Breakpoint last = passed;
        for (; begin != end; ++begin) jumps += begin->jump, last = std::max(last, *begin);
        if (!(slope + jumps + curvature * (curvature < 0 ? passed.time : last.time) < 0)) return false;
        slope += jumps, passed = last;
        return true;
    }
};

class Search {
   public:
    Search(double slope, double curvature) : start{slope, curvature} {
        if (curvature > 0) horizon = __builtin_nextafter(-slope / curvature, inf);
    }

    void collect(const Ray& ray, Index size) {
        Index term = 0;
        for (; term + LANES <= size; term += LANES)
            if (any_within_horizon(ray, term))
                for (Index k = term; k < term + LANES; ++k) collect_term(ray, k);
        for (; term < size; ++term) collect_term(ray, term);
    }

    // Fills in a `Stop`.
    void finish(double* found) {
        const Derivative last = narrow();
        const bool on_breakpoint = stop.id >= 0 && !(last.slope + last.curvature * stop.time > 0);
        const double smooth = last.curvature > 0 ? std::max(-last.slope / last.curvature, last.passed.time) : inf;
        found[0] = on_breakpoint ? stop.time : std::min(smooth, stop.time);
        found[1] = on_breakpoint ? double(stop.id) : -1;
        found[2] = last.passed.time;
        found[3] = double(last.passed.id);
    }

   private:
    const Derivative start;
    Breakpoint stop = {inf, -1, 0};  // the earliest that is known to stop the ray
    double horizon = inf;            // ids only rise, so a new breakpoint at this very time comes too late
    std::vector<Breakpoint> kept;
    std::size_t room = FIRST_ROOM;

    bool any_within_horizon(const Ray& ray, Index term) const {
        const Lanes zero = {}, rate = load(ray.rate + term), region = load(ray.region + term);
        const Lanes lower = load(ray.lower + term), upper = load(ray.upper + term);
        const Mask rising = less(zero, rate);
        const Lanes ahead = where(rising, region, -region);
        const Lanes bound = where(less(ahead, zero), where(rising, lower, upper), where(rising, upper, lower));
        const Lanes time = (bound - load(ray.value + term)) / rate;
        return any(at_most(ahead, zero) & ~equal(rate, zero) & less(time, broadcast(horizon)));
    }

    void collect_term(const Ray& ray, Index term) {
        const double rate = ray.rate[term];
        const double bounds[] = {ray.lower[term], ray.upper[term]};
        const bool rising = rate > 0;
        const double ahead = __builtin_copysign(1.0, rate) * ray.region[term];
        if (rate == 0 || ahead > 0) return;
        for (int which = ahead < 0 ? 0 : 1; which < 2; ++which) {
            const double time = std::max((bounds[which == rising] - ray.value[term]) / rate, 0.0);
            if (time < horizon) keep({time, 2 * term + which, ray.weight[term] * __builtin_fabs(rate)});
        }
    }

    void keep(const Breakpoint& breakpoint) {
        if (start.is_stopped_by(breakpoint)) return stop_at(breakpoint);
        kept.push_back(breakpoint);
        if (kept.size() < room) return;
        narrow();
        room = std::max(FIRST_ROOM, GROWTH * kept.size());
        kept.reserve(room);
    }

    void stop_at(const Breakpoint& breakpoint) {
        stop = breakpoint;
        horizon = breakpoint.time;
    }

    // Keeps only the breakpoints that the ray passes, and returns the derivative beyond them.
    Derivative narrow() {
        Breakpoint* begin = kept.data();
        Breakpoint* end = std::remove_if(begin, begin + kept.size(), [&](const Breakpoint& b) { return stop < b; });
        Derivative derivative = start;
        const Breakpoint* reached = end - begin < MANY ? derivative.pass(begin, end) : derivative.pass_many(begin, end);
        if (reached != end) stop_at(*reached);
        kept.resize(reached - begin);
        return derivative;
    }
};

// The first six are a `Ray`, for one problem or with a row for each member of a batch.
Vector search(const Given& value, const Given& rate, const Given& lower, const Given& upper, const Given& region,
              const Given& weight, const Given& slope, const Given& curvature) {
    require(value.ndim() <= 2, "a ray must have one axis, or two in a batch");
    const Index size = value.shape(-1), members = value.ndim() == 2 ? value.shape(0) : 1;
    for (const Given* vector : {&rate, &lower, &upper, &region, &weight})
        require(vector->size() == value.size(), "the vectors of a ray must have one shape");
    require(slope.size() == members && curvature.size() == members, "each ray needs one slope and one curvature");
    Vector stops = value.ndim() == 2 ? Vector::empty({members, 4}) : Vector::empty({4});

    const Unlocked unlocked(WORK_PER_TERM * value.size());
    for (Index member = 0; member < members; ++member) {
        double* found = &stops[4 * member];
        if (slope[member] < 0 || (slope[member] == 0 && curvature[member] < 0)) {
            auto row = [&](const Given& vector) { return vector.data() + member * size; };
            Search one(slope[member], curvature[member]);
            one.collect({row(value), row(rate), row(lower), row(upper), row(region), row(weight)}, size);
            one.finish(found);
        } else {
            found[0] = found[2] = 0;
            found[1] = found[3] = -1;
        }
    }
    return stops;
}

}  // namespace

EXPORT(bind<search>("search"));
