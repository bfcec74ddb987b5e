#include <gnuradio/dopplerbeam/tracking.h>

#include <algorithm>
#include <vector>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
using namespace gr::dopplerbeam::tracking;
using py::array;
using py::ssize_t;

void check(bool condition, const char* message) {
    if (!condition) throw py::value_error(message);
}

size_t size(ssize_t length) { return static_cast<size_t>(length); }

struct Queue {
    std::atomic<size_t> next{0};
};

// A frame format with its route. It keeps the arrays alive.
class BoundFormat {
public:
    BoundFormat(const array& times, const array& known, const array& bits, const array& steps,
                const array& blocks, size_t solver_steps, size_t refinements, size_t passes,
                size_t extra_passes, float phase_leak)
        : arrays_{times, known, bits, steps, blocks} {
        constexpr ssize_t kStep = sizeof(Step) / sizeof(int32_t);
        const Complex* values = input<Complex>(known, "known", {kAny, kAny, kAny});
        cycle = known.shape(0), symbols = known.shape(1), subcarriers = known.shape(2);
        const uint8_t* depths = input<uint8_t>(bits, "bits", {symbols, subcarriers});
        check(
            std::all_of(depths, depths + bits.size(),
                        [](uint8_t depth) { return depth <= 2 || (depth <= 8 && depth % 2 == 0); }),
            "bits must be 0, 1, 2, 4, 6 or 8");
        format = {size(symbols),
                  size(bits.size() - std::count(depths, depths + bits.size(), 0)),
                  input<double>(times, "times", {symbols}),
                  values,
                  depths,
                  reinterpret_cast<const Step*>(input<int32_t>(steps, "steps", {symbols, kStep})),
                  reinterpret_cast<const Estimate*>(input<int32_t>(blocks, "blocks", {kAny, 3})),
                  size(blocks.shape(0)),
                  solver_steps,
                  refinements,
                  passes,
                  extra_passes,
                  phase_leak};
        for (size_t i = 0; i < format.block_count; ++i) note(format.blocks[i], true);
        for (ssize_t i = 0; i < symbols; ++i) {
            const Step& step = format.steps[i];
            check(has(step.symbol) && has(step.neighbour) && step.weighting >= 0,
                  "a step lies outside the frame");
            note(step.prediction, i > 0 || !format.block_count), note(step.refinement, false);
            weightings = std::max<ssize_t>(weightings, step.weighting + 1);
        }
    }

    Format format;
    ssize_t cycle, symbols, subcarriers;
    ssize_t windows = 0, weightings = 0;  // that a plan must have

private:
    bool has(int32_t symbol) const { return 0 <= symbol && symbol < symbols; }

    void note(const Estimate& estimate, bool required) {
        if (estimate.window < 0 && !required) return;
        check(estimate.window >= 0 && has(estimate.first) && has(estimate.last) &&
                  estimate.first <= estimate.last,
              "an estimate lies outside the frame");
        windows = std::max<ssize_t>(windows, estimate.window + 1);
    }

    std::vector<array> arrays_;
};

// Whether mirrored antennas, and mirrored beams, have conjugate steering.
bool mirrored(const Complex* steering, ssize_t antennas, ssize_t beams) {
    for (ssize_t r = 0; r < antennas; ++r) {
        for (ssize_t q = 0; q < beams; ++q) {
            const Complex expected = std::conj(steering[r * beams + q]);
            for (const Complex other :
                 {steering[(antennas - 1 - r) * beams + q], steering[r * beams + beams - 1 - q]}) {
                if (std::norm(other - expected) > 1e-8f * std::norm(expected)) return false;
            }
        }
    }
    return true;
}

class BoundPlan {
public:
    BoundPlan(const array& steering, const array& cosines, const array& weights, const array& grams,
              const array& modes, const array& wiener, const array& damping, const array& leverage,
              const array& self_noise, const array& tap_vectors, const array& tap_phase,
              const array& ridge, bool folded, float noise) {
        Tables tables;
        tables.steering = input<Complex>(steering, "steering", {kAny, kAny});
        antennas_ = steering.shape(0), beams_ = steering.shape(1);
        tables.tap_vectors = input<float>(tap_vectors, "tap_vectors", {kAny, kAny, kAny});
        bands_ = tap_vectors.shape(0), band_taps_ = tap_vectors.shape(2);
        const ssize_t width = tap_vectors.shape(1), taps = bands_ * band_taps_;
        tables.tap_phase = input<Complex>(tap_phase, "tap_phase", {kAny});
        tables.wiener = input<float>(wiener, "wiener", {kAny, taps, beams_});
        tables.weights = input<float>(weights, "weights", {kAny, antennas_});
        subcarriers_ = tap_phase.size(), windows_ = wiener.shape(0), weightings_ = weights.shape(0);
        const auto squares = [&](const array& table, const char* name, ssize_t count) {
            return folded ? input<float>(table, name, {count, beams_, beams_})
                          : reinterpret_cast<const float*>(
                                input<Complex>(table, name, {count, beams_, beams_}));
        };
        tables.grams = squares(grams, "grams", weightings_);
        tables.modes = squares(modes, "modes", windows_);
        tables.cosines = input<float>(cosines, "cosines", {beams_});
        tables.damping = input<float>(damping, "damping", {windows_, taps, beams_});
        tables.leverage = input<float>(leverage, "leverage", {windows_, subcarriers_});
        tables.self_noise = input<float>(self_noise, "self_noise", {windows_, subcarriers_});
        tables.ridge = input<float>(ridge, "ridge", {taps});
        check(antennas_ && beams_ && taps && subcarriers_ && weightings_, "no table may be empty");
        check(beams_ % kMaxLanes == 0 && width % kMaxLanes == 0,
              "beams and a band's width must be multiples of 16");
        check((bands_ - 1) * width < subcarriers_ && subcarriers_ <= bands_ * width,
              "the bands must just cover the subcarriers");
        check(!folded || mirrored(tables.steering, antennas_, beams_),
              "only mirrored antennas and beams can be folded");
        plan_ =
            make_plan({size(antennas_), size(subcarriers_), size(beams_), size(bands_), size(width),
                       size(band_taps_), size(windows_), size(weightings_), folded, noise},
                      tables);
    }

    void run(const BoundFormat& frame, Queue& queue, const array& symbols, const array& indices,
             const array& prior_means, const array& prior_variances, const array& scales,
             const array& frequencies, const array& measured, array cells, array variances,
             array totals, array antennas, array delays, array channels) const {
        check(frame.subcarriers == subcarriers_ && frame.windows <= windows_ &&
                  frame.weightings <= weightings_,
              "the format does not suit the plan");
        const Complex* samples =
            input<Complex>(symbols, "symbols", {kAny, frame.symbols, subcarriers_, antennas_}, 2);
        const ssize_t frames = symbols.shape(0), data = frame.format.data_cells;
        const int64_t* index = input<int64_t>(indices, "indices", {frames});
        check(std::all_of(index, index + frames,
                          [&](int64_t i) { return 0 <= i && i < frame.cycle; }),
              "indices must lie within the cycle");
        const bool priors = prior_means.size() > 0;
        const Batch batch{
            size(frames),
            samples,
            step(symbols, 0),
            step(symbols, 1),
            index,
            priors ? input<Complex>(prior_means, "prior_means", {frames, data}) : nullptr,
            priors ? input<float>(prior_variances, "prior_variances", {frames, data}) : nullptr,
            input<Complex>(scales, "scales", {antennas_}),
            input<double>(frequencies, "frequencies", {frames, 2}),
            input<bool>(measured, "measured", {frames})};
        const Results results{
            output<Complex>(cells, "cells", {frames, data}),
            output<float>(variances, "variances", {frames, data}),
            output<float>(totals, "totals", {frames, kTotals}),
            output<float>(antennas, "antennas", {frames, 3, antennas_}),
            output<float>(delays, "delays", {frames, bands_, band_taps_, band_taps_}),
            channels.size() ? output<Complex>(channels, "channels",
                                              {frames, frame.symbols, bands_ * band_taps_, beams_})
                            : nullptr};
        py::gil_scoped_release release;
        track(*plan_, frame.format, batch, results, queue.next);
    }

private:
    ssize_t antennas_, beams_, subcarriers_, bands_, band_taps_, windows_, weightings_;
    std::shared_ptr<const Plan> plan_;
};

}  // namespace

PYBIND11_MODULE(tracking, m) {
    using namespace pybind11::literals;
    using A = const array&;
    py::class_<Queue>(m, "Queue", py::module_local()).def(py::init<>());
    py::class_<BoundFormat>(m, "Format", py::module_local())
        .def(py::init<A, A, A, A, A, size_t, size_t, size_t, size_t, float>(), "times"_a, "known"_a,
             "bits"_a, "steps"_a, "blocks"_a, "solver_steps"_a, "refinements"_a, "passes"_a,
             "extra_passes"_a, "phase_leak"_a);
    py::class_<BoundPlan>(m, "Plan", py::module_local())
        .def(py::init<A, A, A, A, A, A, A, A, A, A, A, A, bool, float>(), "steering"_a, "cosines"_a,
             "weights"_a, "grams"_a, "modes"_a, "wiener"_a, "damping"_a, "leverage"_a,
             "self_noise"_a, "tap_vectors"_a, "tap_phase"_a, "ridge"_a, "folded"_a, "noise"_a)
        .def("track", &BoundPlan::run);
}
