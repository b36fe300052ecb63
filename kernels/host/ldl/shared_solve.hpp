// Solve with L, D and L' in turn, in several threads.
#pragma once

#include "crew.hpp"
#include "substitution.hpp"
#include "thin.hpp"

namespace gx::ldl {
namespace {

// `x` is in the order of elimination.
template <class Real>
class SharedSolve {
   public:
    SharedSolve(const Layout& layout, const Real* values, const double* inverses, double* x, const Crew& crew)
        : layout(layout), values(values), inverses(inverses), x(x), crew(crew), count(Index(layout.tasks.size())),
          room_size(layout.tallest + LANES + (count > 1 ? layout.size() : 0)),
          rooms(new double[crew.size() * room_size + layout.spilled]), spills(rooms.get() + crew.size() * room_size),
          stages(count > 1 ? count : 0) {
        for (int member = 0; member < crew.size(); ++member) std::fill_n(local_of(member), layout.tallest + LANES, 0.0);
    }

    void run() {
        const ThinPart& outer = layout.thin_parts.back();
        each_inner_part(layout, crew, [&](const ThinPart& part) { forward_thin(layout, part, values, x); });
        forward_thin(layout, outer, values, x);
        if (count == 1) {
            forward_supernodes(layout, layout.tasks[0], values, x, local_of(0));
            backward_supernodes(layout, layout.tasks[0], values, inverses, x, local_of(0));
        } else {
            Tickets upward, downward;
            crew.together([&](int member) {
                for (Index k; (k = upward.take()) < count;) forward(k, local_of(member));
                for (Index k; (k = downward.take()) < count;) backward(count - 1 - k, local_of(member));
            });
        }
        backward_thin(layout, outer, values, inverses, x);
        each_inner_part(layout, crew, [&](const ThinPart& part) { backward_thin(layout, part, values, inverses, x); });
    }

   private:
    enum Stage : char { WAITING, FORWARD_DONE, BACKWARD_DONE };

    const Layout& layout;
    const Real* const values;
    const double* const inverses;
    double* const x;
    const Crew& crew;
    const Index count, room_size;
    const std::unique_ptr<double[]> rooms;
    double* const spills;
    std::vector<std::atomic<Stage>> stages;

    double* local_of(int member) const { return rooms.get() + member * room_size; }

    Span rows_of(const Task& trunk) const {
        const Supernode& node = layout.supernodes[trunk.first];
        return {layout.rows.data() + node.rows, layout.rows.data() + node.rows + node.height};
    }

    // A task works on its thread's own copy of x. What it would add to later unknowns is *spilled*, for its parent.
    void forward(Index number, double* local) {
        const Task& task = layout.tasks[number];
        const Supernode& last = layout.supernodes[task.end - 1];
        const Int first = layout.supernodes[task.first].first, end = last.first + last.width;
        const Span above = task.parent == NONE ? Span{} : rows_of(layout.tasks[task.parent]);
        double* const own = local + layout.tallest + LANES;
        for (Int row : above) own[row] = 0;
        std::copy(x + first, x + end, own + first);
        for (Int child : task.children) {
            wait_until([&] { return stages[child] == FORWARD_DONE; });
            const double* spill = spills + layout.tasks[child].spill;
            for (Int row : rows_of(task)) own[row] += *spill++;
        }
        forward_supernodes(layout, task, values, own, local);
        std::copy(own + first, own + end, x + first);
        double* spill = spills + task.spill;
        for (Int row : above) *spill++ = own[row];
        stages[number] = FORWARD_DONE;
    }

    void backward(Index number, double* local) {
        const Task& task = layout.tasks[number];
        wait_until([&] {
            return task.parent == NONE ? stages[number] == FORWARD_DONE : stages[task.parent] == BACKWARD_DONE;
        });
        backward_supernodes(layout, task, values, inverses, x, local);
        stages[number] = BACKWARD_DONE;
    }
};

}  // namespace
}  // namespace gx::ldl
