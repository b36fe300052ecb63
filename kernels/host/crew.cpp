// The threads of one solve. They start when a kernel first has enough to share, and end with the solve, so none is
// alive at a fork. They are Python's portable ones, and never hold the GIL.
#include "crew.hpp"

#include <vector>

#if defined(_WIN32)
extern "C" __declspec(dllimport) int __stdcall SwitchToThread();
#else
#include <sched.h>
#endif

namespace gx {

// A wait gives up its core after this many turns. A helper with no work goes to sleep after about a millisecond.
constexpr Index TURNS_BEFORE_YIELDING = 200, TURNS_BEFORE_SLEEP = 2000;

void pause(Index& turns) {
    if (++turns > TURNS_BEFORE_YIELDING) {
#if defined(_WIN32)
        SwitchToThread();
#else
        sched_yield();
#endif
    }
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

class Team {
   public:
    static constexpr const char* handle_name = "team";
    static inline thread_local Team* current = nullptr;

    Team* const outer = current;  // a callback may solve another problem
    const Object count_threads, pulse;

    Team(PyObject* count_threads, PyObject* pulse)
        : count_threads(Object::borrow(count_threads)), pulse(Object::borrow(pulse)) {}

    ~Team() {
        if (current == this) current = outer;  // a Ctrl-C has come before `end_team` could be promised
        dismiss();
    }

    int muster() {
        if (size) return size;
        const Index wanted = binding::from_python<Index>(Object(PyObject_CallNoArgs(count_threads.get())).get());
        helpers = std::vector<Helper>(std::max(wanted - 1, Index(0)));
        size = 1;
        for (Helper& helper : helpers) {
            helper.team = this;
            helper.member = size;
            if (!(helper.alarm = PyThread_allocate_lock())) break;
            PyThread_acquire_lock(helper.alarm, WAIT_LOCK);
            if (PyThread_start_new_thread(serve, &helper) == static_cast<unsigned long>(-1)) break;
            ++alive;
            ++size;
        }
        return size;
    }

    // A helper that comes after this thread has run out of tasks finds the door shut, and is not waited for.
    void run(void (*given)(void*, int), void* its_closure) {
        work = given;
        closure = its_closure;
        door += OPEN;
        ring();
        work(closure, 0);
        door -= OPEN;
        wait_until([&] { return !door; });
    }

    void dismiss() {
        dismissed = true;
        ring();
        wait_until([&] { return !alive; });
        for (Helper& helper : helpers)
            if (helper.alarm) PyThread_free_lock(helper.alarm);
        helpers.clear();
    }

   private:
    struct Helper {
        Team* team = nullptr;
        int member = 0;
        PyThread_type_lock alarm = nullptr;  // whoever clears `asleep` for it releases this
        std::atomic<bool> asleep{false};
    };
    static constexpr int OPEN = 1, ONE_INSIDE = 2;

    int size = 0;
    std::vector<Helper> helpers;
    void (*work)(void*, int) = nullptr;
    void* closure = nullptr;
    std::atomic<int> door{0}, alive{0};
    std::atomic<Index> rings{0};
    std::atomic<bool> dismissed{false};

    void ring() {
        ++rings;
        for (Helper& helper : helpers)
            if (helper.asleep.exchange(false)) PyThread_release_lock(helper.alarm);
    }

    void wait_for_a_ring(Helper& helper, Index heard) {
        for (Index turns = 0; rings == heard; pause(turns)) {
            if (turns < TURNS_BEFORE_SLEEP) continue;
            helper.asleep = true;
            if (rings == heard || !helper.asleep.exchange(false)) PyThread_acquire_lock(helper.alarm, WAIT_LOCK);
        }
    }

    static void serve(void* argument) {
        Helper& helper = *static_cast<Helper*>(argument);
        Team& team = *helper.team;
        for (Index heard = 0;;) {
            team.wait_for_a_ring(helper, heard);
            heard = team.rings;
            if (team.dismissed) break;
            if (team.door.fetch_add(ONE_INSIDE) & OPEN) team.work(team.closure, helper.member);
            team.door -= ONE_INSIDE;
        }
        --team.alive;
    }
};

int Crew::muster() { return Team::current ? Team::current->muster() : 1; }

void Crew::run(void (*work)(void*, int), void* closure) { Team::current->run(work, closure); }

bool Crew::may_go_on(const char* stage, double share) {
    // A signal's handler, or the pulse, may call a kernel, while the team is in the middle of this one.
    Team* const team = std::exchange(Team::current, nullptr);
    bool goes_on = PyErr_CheckSignals() == 0;
    if (goes_on && team) {
        PyObject* const answer = PyObject_CallFunction(team->pulse.get(), "sd", stage, share);
        goes_on = answer;
        Py_XDECREF(answer);
    }
    Team::current = team;
    return goes_on;
}

}  // namespace gx

namespace {

using namespace gx;

// Until `end_team`, this thread's kernels may use count_threads() threads, and a long one calls pulse(stage, share).
std::unique_ptr<Team> begin_team(PyObject* count_threads, PyObject* pulse) {
    auto team = std::make_unique<Team>(count_threads, pulse);
    Team::current = team.get();
    return team;
}

void end_team(Team& team) {
    Team::current = team.outer;
    team.dismiss();
}

// For a long stage in Python.
void pulse(PyObject* stage, double share) {
    if (Team::current) Object(PyObject_CallFunction(Team::current->pulse.get(), "Od", stage, share));
}

Index team_size() { return Team::current ? Team::current->muster() : 1; }

}  // namespace

EXPORT(bind<begin_team>("begin_team"), bind<end_team>("end_team"), bind<pulse>("pulse"),
       bind<team_size>("team_size"));
