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
                const array& blocks, size_t solver_steps, size_t refinements, size_t cleanings,
                size_t passes, size_t extra_passes, bool cancels, float omitted)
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
                  cleanings,
                  passes,
                  extra_passes,
                  cancels,
                  omitted};
        check(format.block_count && format.passes, "there must be a block, and a pass over it");
        for (size_t i = 0; i < format.block_count; ++i) note(format.blocks[i], true);
        for (ssize_t i = 0; i < symbols; ++i) {
            const Step& step = format.steps[i];
            check(has(step.symbol) && has(step.neighbour) && step.weighting >= 0,
                  "a step lies outside the frame");
            note(step.prediction, i > 0), note(step.refinement, false);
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

// The tables that both kernels take. It keeps the arrays alive.
class BoundTables {
public:
    BoundTables(const array& cosines, const array& weights, const array& wiener, const array& fresh,
                const array& damping, const array& leverage, const array& self_noise,
                const array& tap_vectors, const array& tap_phase, const array& ridge, float noise,
                double doppler)
        : arrays_{cosines,  weights,    wiener,      fresh,     damping,
                  leverage, self_noise, tap_vectors, tap_phase, ridge} {
        tables.cosines = input<float>(cosines, "cosines", {kAny});
        tables.weights = input<float>(weights, "weights", {kAny, kAny});
        beams = cosines.size(), weightings = weights.shape(0), antennas = weights.shape(1);
        tables.tap_vectors = input<float>(tap_vectors, "tap_vectors", {kAny, kAny, kAny});
        bands = tap_vectors.shape(0), band_taps = tap_vectors.shape(2);
        const ssize_t width = tap_vectors.shape(1), taps = bands * band_taps;
        tables.tap_phase = input<Complex>(tap_phase, "tap_phase", {kAny});
        tables.wiener = input<float>(wiener, "wiener", {kAny, taps, kAny});
        subcarriers = tap_phase.size(), windows = wiener.shape(0), modes = wiener.shape(2);
        tables.fresh = input<float>(fresh, "fresh", {windows, taps, modes});
        tables.damping = input<float>(damping, "damping", {windows, taps, modes});
        tables.leverage = input<float>(leverage, "leverage", {windows, subcarriers});
        tables.self_noise = input<float>(self_noise, "self_noise", {windows, subcarriers});
        tables.ridge = input<float>(ridge, "ridge", {taps});
        check(antennas && beams && taps && subcarriers && weightings && windows && modes,
              "no table may be empty");
        check(beams % kMaxLanes == 0 && width % kMaxLanes == 0,
              "beams and a band's width must be multiples of 16");
        check((bands - 1) * width < subcarriers && subcarriers <= bands * width,
              "the bands must just cover the subcarriers");
        settings = {size(antennas),  size(subcarriers), size(beams),      size(bands), size(width),
                    size(band_taps), size(windows),     size(weightings), size(modes), noise,
                    doppler};
    }

    Settings settings;
    Tables tables;
    ssize_t antennas, beams, subcarriers, bands, band_taps, windows, weightings, modes;

private:
    std::vector<array> arrays_;
};

class BoundPlan {
public:
    static BoundPlan on_beams(const BoundTables& t, const array& steering, const array& grams,
                              const array& modes, bool folded, const array& inputs,
                              const array& courses, const array& outputs) {
        const auto squares = [&](const array& table, const char* name, ssize_t count) {
            return folded ? input<float>(table, name, {count, t.beams, t.modes})
                          : reinterpret_cast<const float*>(
                                input<Complex>(table, name, {count, t.beams, t.modes}));
        };
        check(t.modes == t.beams, "there must be as many modes as beams");
        const Complex* to_terms = input<Complex>(inputs, "inputs", {t.beams, kAny});
        const ssize_t terms = inputs.shape(1);
        check(terms % kMaxLanes == 0, "the terms must be a multiple of 16");
        const BeamTables own{folded,
                             input<Complex>(steering, "steering", {t.antennas, t.beams}),
                             squares(grams, "grams", t.weightings),
                             squares(modes, "modes", t.windows),
                             size(terms),
                             to_terms,
                             input<float>(courses, "courses", {t.subcarriers, terms}),
                             input<Complex>(outputs, "outputs", {terms, t.beams})};
        check(!folded || mirrored(own.steering, t.antennas, t.beams),
              "only mirrored antennas and beams can be folded");
        return {t, make_plan(t.settings, t.tables, own), terms > 0};
    }

    static BoundPlan on_shapes(const BoundTables& t, const array& shapes, const array& from_beams,
                               const array& grams, const array& modes) {
        const Complex* values = input<Complex>(shapes, "shapes", {kAny, t.antennas, t.subcarriers});
        const ssize_t count = shapes.shape(0);
        check(count && t.bands == 1 && t.subcarriers % kShapedSubcarriers == 0,
              "shapes need one band, of a multiple of 64 subcarriers");
        const ShapeTables own{size(count), values,
                              input<Complex>(from_beams, "from_beams", {t.beams, count}),
                              input<Complex>(grams, "grams", {t.weightings, count, count}),
                              input<Complex>(modes, "modes", {t.windows, t.beams, t.modes})};
        return {t, make_plan(t.settings, t.tables, own), false};
    }

    void run(const BoundFormat& frame, Queue& queue, const array& symbols, const array& indices,
             const array& prior_means, const array& prior_variances, const array& scales,
             const array& offsets, const array& measured, array cells, array variances,
             array totals, array antennas, array delays, array channels) const {
        const BoundTables& t = tables_;
        check(frame.subcarriers == t.subcarriers && frame.windows <= t.windows &&
                  frame.weightings <= t.weightings && (cleans_ || !frame.format.cleanings),
              "the format does not suit the plan");
        const Complex* samples =
            input<Complex>(symbols, "symbols", {kAny, frame.symbols, t.subcarriers, t.antennas}, 2);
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
            input<Complex>(scales, "scales", {t.antennas}),
            input<double>(offsets, "offsets", {frames}),
            input<bool>(measured, "measured", {frames})};
        const Results results{
            output<Complex>(cells, "cells", {frames, data}),
            output<float>(variances, "variances", {frames, data}),
            output<float>(totals, "totals", {frames, kTotals}),
            output<float>(antennas, "antennas", {frames, 3, t.antennas}),
            output<float>(delays, "delays", {frames, t.bands, t.band_taps, t.band_taps}),
            channels.size()
                ? output<Complex>(channels, "channels",
                                  {frames, frame.symbols, t.bands * t.band_taps, t.beams})
                : nullptr};
        py::gil_scoped_release release;
        track(*plan_, frame.format, batch, results, queue.next);
    }

private:
    BoundPlan(const BoundTables& tables, std::shared_ptr<const Plan> plan, bool cleans)
        : tables_(tables), plan_(plan), cleans_(cleans) {}

    BoundTables tables_;
    std::shared_ptr<const Plan> plan_;
    bool cleans_;
};

}  // namespace

PYBIND11_MODULE(tracking, m) {
    using namespace pybind11::literals;
    using A = const array&;
    py::class_<Queue>(m, "Queue", py::module_local()).def(py::init<>());
    py::class_<BoundFormat>(m, "Format", py::module_local())
        .def(py::init<A, A, A, A, A, size_t, size_t, size_t, size_t, size_t, bool, float>(),
             "times"_a, "known"_a, "bits"_a, "steps"_a, "blocks"_a, "solver_steps"_a,
             "refinements"_a, "cleanings"_a, "passes"_a, "extra_passes"_a, "cancels"_a,
             "omitted"_a);
    py::class_<BoundTables>(m, "Tables", py::module_local())
        .def(py::init<A, A, A, A, A, A, A, A, A, A, float, double>(), "cosines"_a, "weights"_a,
             "wiener"_a, "fresh"_a, "damping"_a, "leverage"_a, "self_noise"_a, "tap_vectors"_a,
             "tap_phase"_a, "ridge"_a, "noise"_a, "doppler"_a);
    py::class_<BoundPlan>(m, "Plan", py::module_local())
        .def_static("on_beams", &BoundPlan::on_beams, "tables"_a, "steering"_a, "grams"_a,
                    "modes"_a, "folded"_a, "inputs"_a, "courses"_a, "outputs"_a)
        .def_static("on_shapes", &BoundPlan::on_shapes, "tables"_a, "shapes"_a, "from_beams"_a,
                    "grams"_a, "modes"_a)
        .def("track", &BoundPlan::run);
}
