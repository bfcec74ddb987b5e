#include <gnuradio/dopplerbeam/opaque.h>

#include <algorithm>
#include <functional>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

using namespace opaque;

py::ssize_t padded(py::ssize_t count) { return (count + kPadding - 1) / kPadding * kPadding; }

template <typename T>
void require_below(const T* values, py::ssize_t count, py::ssize_t limit, const char* name) {
    if (std::any_of(values, values + count, [=](T x) { return x < 0 || x >= limit; })) {
        throw py::value_error(std::string(name) + " must be from 0 to " +
                              std::to_string(limit - 1));
    }
}

// Checks the tables once, and keeps them alive.
class Tables {
public:
    Tables(const py::array& times, const py::array& weights, const py::array& scales,
           const py::array& steadier, const py::array& windows, const py::array& mixers,
           const py::array& vectors, const py::array& phase, const py::array& starts,
           const py::array& bins, py::ssize_t cycle)
        : kept_{times, weights, scales, steadier, windows, mixers, vectors, phase, starts, bins},
          cycle_(cycle) {
        f_.scales = input<float>(scales, "scales", {kAny});
        f_.steadier = input<Complex>(steadier, "steadier", {scales.size(), scales.size()});
        f_.windows = input<float>(windows, "windows", {2, phase.size()});
        f_.mixers =
            input<float>(mixers, "mixers", {py::ssize_t(phase.size() / kStretch), kAny, kAny});
        f_.vectors = input<float>(vectors, "vectors", {mixers.shape(0), kStretch, mixers.shape(1)});
        f_.phase = input<Complex>(phase, "phase", {kAny});
        f_.starts = input<int32_t>(starts, "starts", {kAny});
        f_.bins = input<int32_t>(bins, "bins", {kAny});
        if (starts.size() < 2 || !scales.size() || !mixers.size() || phase.size() % kStretch) {
            throw py::value_error("no axis may be empty, and subcarriers must be a multiple of 32");
        }
        f_.symbols = starts.size() - 1, f_.subcarriers = phase.size(), f_.antennas = scales.size();
        f_.shapes = mixers.shape(1), f_.taps = mixers.shape(2);
        f_.times = input<float>(times, "times", {padded(f_.symbols)});
        f_.weights = input<float>(weights, "weights", {scales.size(), padded(f_.symbols)});
        require_below(f_.bins, bins.size(), phase.size(), "bins");
        bool rising = f_.starts[0] == 0 && f_.starts[f_.symbols] == bins.size() &&
                      std::is_sorted(f_.starts, f_.starts + starts.size());
        for (size_t s = 0; rising && s < f_.symbols; ++s) {
            const int32_t* end = f_.bins + f_.starts[s + 1];
            rising = std::adjacent_find(f_.bins + f_.starts[s], end, std::greater_equal()) == end;
        }
        if (!rising) throw py::value_error("starts must part the bins into rising runs");
    }

    void add_port(const py::array& symbols, const py::array& bins, const py::array& inverse,
                  const py::array& analysis, const py::array& solver, const py::array& spreader,
                  size_t quiet) {
        Port port;
        port.bins = input<int32_t>(bins, "bins", {kAny, kAny});
        const py::ssize_t rows = bins.shape(0), comb = bins.shape(1), antennas = f_.antennas;
        if (quiet == 0 || quiet > size_t(comb)) throw py::value_error("quiet must fit the comb");
        const py::ssize_t taps = f_.taps, sounded = rows * antennas;
        const py::ssize_t times = padded(f_.symbols);
        port.rows = rows, port.comb = comb, port.quiet = quiet;
        port.symbols = input<int32_t>(symbols, "symbols", {rows});
        port.inverse = input<Complex>(inverse, "inverse", {cycle_, rows, comb});
        port.analysis = input<float>(analysis, "analysis", {rows, comb, 2, padded(taps + quiet)});
        port.solver = input<float>(solver, "solver", {sounded, sounded, 2, padded(taps)});
        port.spreader = input<float>(spreader, "spreader", {antennas, 2, sounded, 2, times});
        require_below(port.symbols, rows, f_.symbols, "symbols");
        require_below(port.bins, bins.size(), f_.subcarriers, "bins");
        kept_.insert(kept_.end(), {symbols, bins, inverse, analysis, solver, spreader});
        f_.ports.push_back(port);
    }

    void set_scores(const py::array& forms, const py::array& shares) {
        if (f_.ports.empty()) throw py::value_error("the ports must come first");
        const py::ssize_t sounded = f_.ports[0].rows * f_.antennas;
        f_.form_shares = input<float>(shares, "shares", {kScores, padded(f_.taps)});
        f_.forms = input<Complex>(forms, "forms", {kScores, sounded, sounded});
        kept_.insert(kept_.end(), {forms, shares});
    }

    void run(const py::array& samples, const py::array& indices, const py::array& offsets,
             py::array cells, py::array variances, py::array powers, py::array misfits,
             py::array scores, py::array taps) const {
        if (!f_.forms) throw py::value_error("the scores must be set first");
        const py::ssize_t symbols = f_.symbols, size = f_.subcarriers, antennas = f_.antennas;
        const py::ssize_t data = f_.ports.size() * f_.starts[symbols];
        Batch b;
        b.samples = input<Complex>(samples, "samples", {kAny, symbols, size, antennas});
        const py::ssize_t frames = b.frames = samples.shape(0), count = f_.taps;
        b.indices = input<int64_t>(indices, "indices", {frames});
        b.offsets = input<double>(offsets, "offsets", {frames});
        b.cells = output<Complex>(cells, "cells", {frames, data});
        b.variances = output<float>(variances, "variances", {frames, data});
        b.powers = output<float>(powers, "powers", {frames, 2, antennas});
        b.misfits = output<float>(misfits, "misfits", {frames});
        b.scores = output<float>(scores, "scores", {frames, kScores});
        b.taps = taps.size() ? output<Complex>(taps, "taps", {frames, symbols, count, antennas})
                             : nullptr;
        require_below(b.indices, frames, cycle_, "indices");
        py::gil_scoped_release unlocked;
        match(f_, b);
    }

private:
    Filter f_{};
    std::vector<py::array> kept_;
    py::ssize_t cycle_;
};

}  // namespace

PYBIND11_MODULE(opaque, m) {
    using Array = const py::array&;
    m.attr("PADDING") = kPadding;
    m.attr("STRETCH") = kStretch;
    m.attr("LEAST_NOISE") = kLeastNoise;
    m.attr("ERASED") = kErased;
    py::class_<Tables>(m, "Tables")
        .def(py::init<Array, Array, Array, Array, Array, Array, Array, Array, Array, Array,
                      py::ssize_t>())
        .def("add_port", &Tables::add_port)
        .def("set_scores", &Tables::set_scores)
        .def("match", &Tables::run);
}

}  // namespace gr::dopplerbeam::bindings
