#include <gnuradio/dopplerbeam/tracking.h>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
using namespace gr::dopplerbeam::tracking;
using py::array;
using py::ssize_t;

struct Queue {
    std::atomic<size_t> next{0};
};

class BoundPlan {
public:
    BoundPlan(const array& steering, const array& cosines, const array& weights, const array& grams,
              const array& modes, const array& gains, const array& damping, const array& leverage,
              const array& self_noise, const array& tap_vectors, const array& tap_phase,
              const array& ridge, const array& grid, double period, float noise, float level_step,
              size_t levels, size_t axes, size_t solver_steps, size_t refinements, size_t passes,
              size_t extra_passes) {
        Tables tables;
        tables.steering = input<Complex>(steering, "steering", {kAny, kAny});
        tables.grid = input<Complex>(grid, "grid", {kAny, kAny});
        antennas_ = steering.shape(0), beams_ = steering.shape(1);
        symbols_ = grid.shape(0), subcarriers_ = grid.shape(1);
        tables.gains = input<float>(gains, "gains", {kAny, kAny, beams_});
        const ssize_t block = gains.shape(0), weightings = solver_steps ? block : 1;
        taps_ = gains.shape(1);
        tables.cosines = input<float>(cosines, "cosines", {beams_});
        tables.weights = input<float>(weights, "weights", {weightings, antennas_});
        tables.grams = input<float>(grams, "grams", {weightings, beams_, beams_});
        tables.modes = input<float>(modes, "modes", {block, beams_, beams_});
        tables.damping = input<float>(damping, "damping", {block, taps_, beams_});
        tables.leverage = input<float>(leverage, "leverage", {block, subcarriers_});
        tables.self_noise = input<float>(self_noise, "self_noise", {block, subcarriers_});
        tables.tap_vectors = input<float>(tap_vectors, "tap_vectors", {subcarriers_, taps_});
        tables.tap_phase = input<Complex>(tap_phase, "tap_phase", {subcarriers_});
        tables.ridge = input<float>(ridge, "ridge", {taps_});
        if (beams_ % kMaxLanes) throw py::value_error("beams must be a multiple of 16");
        if (block < 2 || block > symbols_) throw py::value_error("a block must fit the frame");
        if (!(antennas_ && beams_ && taps_ && subcarriers_)) {
            throw py::value_error("no table may be empty");
        }
        const auto size = [](ssize_t length) { return static_cast<size_t>(length); };
        plan_ = make_plan({size(antennas_), size(subcarriers_), size(symbols_), size(beams_),
                           size(taps_), size(block), size(weightings), period, noise, level_step,
                           levels, axes, solver_steps, refinements, passes, extra_passes},
                          tables);
    }

    void run(Queue& queue, const array& symbols, const array& scales, const array& frequencies,
             const array& measured, array cells, array variances, array totals, array antennas,
             array delays, array channels) const {
        const Complex* samples =
            input<Complex>(symbols, "symbols", {kAny, symbols_, subcarriers_, antennas_}, 2);
        const ssize_t frames = symbols.shape(0), data = data_cells(*plan_);
        const Batch batch{static_cast<size_t>(frames),
                          samples,
                          step(symbols, 0),
                          step(symbols, 1),
                          input<Complex>(scales, "scales", {antennas_}),
                          input<double>(frequencies, "frequencies", {frames, 2}),
                          input<bool>(measured, "measured", {frames})};
        const Results results{output<Complex>(cells, "cells", {frames, data}),
                              output<float>(variances, "variances", {frames, data}),
                              output<float>(totals, "totals", {frames, kTotals}),
                              output<float>(antennas, "antennas", {frames, 3, antennas_}),
                              output<float>(delays, "delays", {frames, taps_, taps_}),
                              channels.size() ? output<Complex>(channels, "channels",
                                                                {frames, symbols_, taps_, beams_})
                                              : nullptr};
        py::gil_scoped_release release;
        track(*plan_, batch, results, queue.next);
    }

private:
    ssize_t antennas_, beams_, symbols_, subcarriers_, taps_;
    std::shared_ptr<const Plan> plan_;
};

}  // namespace

PYBIND11_MODULE(tracking, m) {
    using namespace pybind11::literals;
    using A = const array&;
    py::class_<Queue>(m, "Queue", py::module_local()).def(py::init<>());
    py::class_<BoundPlan>(m, "Plan", py::module_local())
        .def(py::init<A, A, A, A, A, A, A, A, A, A, A, A, A, double, float, float, size_t, size_t,
                      size_t, size_t, size_t, size_t>(),
             "steering"_a, "cosines"_a, "weights"_a, "grams"_a, "modes"_a, "gains"_a, "damping"_a,
             "leverage"_a, "self_noise"_a, "tap_vectors"_a, "tap_phase"_a, "ridge"_a, "grid"_a,
             "period"_a, "noise"_a, "level_step"_a, "levels"_a, "axes"_a, "solver_steps"_a,
             "refinements"_a, "passes"_a, "extra_passes"_a)
        .def("track", &BoundPlan::run);
}
