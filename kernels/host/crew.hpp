// Share a kernel's work among the threads of the solve that called it, and let that solve stop a long one.
#pragma once

#include <algorithm>
#include <atomic>

#include "binding.hpp"

namespace gx {

// One turn of a wait for another thread. `turns` counts them, from 0.
void pause(Index& turns);

template <class Condition>
void wait_until(Condition holds) {
    for (Index turns = 0; !holds();) pause(turns);
}

// Hands out 0, 1, 2, ... to whichever thread asks next.
class Tickets {
   public:
    Index take() { return next.fetch_add(1, std::memory_order_relaxed); }

   private:
    std::atomic<Index> next{0};
};

// Like `Unlocked`, it releases the GIL for its lifetime, if there are enough operations to do.
class Crew {
    // Fewer operations than this are over before another thread has joined in.
    static constexpr double LEAST_SHARED = 100'000;
    // A pulse takes the GIL, so it comes only after this many flops: some tens of milliseconds.
    static constexpr double FLOPS_PER_PULSE = 5e8;

   public:
    enum Kind { ALONE, SHARED };

    explicit Crew(double work, Kind kind = SHARED)
        : members(kind == SHARED && work >= LEAST_SHARED ? muster() : 1), unlocked(work) {}

    int size() const { return members; }

    // work(member) in this thread, as member 0, and in each other that is free in time. So `work` must take its
    // tasks from a common pool. It may not throw.
    template <class Work>
    void together(Work work) const {
        if (members == 1) return work(0);
        run([](void* closure, int member) { (*static_cast<Work*>(closure))(member); }, &work);
    }

    // work(first, end) for ranges that cover 0 to `count`. Each is at least `grain` long, unless it is the only one.
    template <class Work>
    void share(Index count, Index grain, Work work) const {
        const Index ranges = members == 1 ? 1 : std::max(count / grain, Index(1));
        Tickets tickets;
        together([&](int) {
            for (Index k; (k = tickets.take()) < ranges;) work(k * grain, k + 1 < ranges ? (k + 1) * grain : count);
        });
    }

    // For member 0: it has done this many more flops, and all have done this share of the stage.
    void pulse(double flops, const char* stage, double share) {
        if ((since_pulse += flops) < FLOPS_PER_PULSE || is_stopped()) return;
        since_pulse = 0;
        if (!unlocked.with_the_gil([&] { return may_go_on(stage, share); })) stopped = true;
    }

    // Whether a pulse has met Ctrl-C or an exception. The kernel must then wind up, and throw `Raised`.
    bool is_stopped() const { return stopped.load(std::memory_order_relaxed); }

   private:
    const int members;
    Unlocked unlocked;
    double since_pulse = 0;
    std::atomic<bool> stopped{false};

    static int muster();
    static void run(void (*work)(void*, int), void* closure);
    static bool may_go_on(const char* stage, double share);
};

}  // namespace gx
