#include <gnuradio/dopplerbeam/channel.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <limits>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
namespace kernels = gr::dopplerbeam::channel;
using kernels::Complex;

constexpr py::ssize_t kKnots = kernels::kKnots;

// `count` + 1 edges that rise from 0 to `end`.
const int64_t* edges_of(const py::array& array, py::ssize_t count, py::ssize_t end) {
    const auto* edges = input<int64_t>(array, "edges", {count + 1});
    if (edges[0] != 0 || edges[count] != end || !std::is_sorted(edges, edges + count + 1)) {
        throw py::value_error("edges must rise from 0 to " + std::to_string(end));
    }
    return edges;
}

void sum_paths(const py::array& gains, const py::array& along, const py::array& across,
               const py::array& edges, const py::array& positions, const py::array& travelled,
               py::array knots) {
    const auto* gain = input<Complex>(gains, "gains", {kAny, kAny, kAny});
    const auto draws = gains.shape(0), taps = gains.shape(1), paths = gains.shape(2);
    const auto* moving = input<double>(along, "along", {draws, taps, paths});
    const auto* facing = input<float>(across, "across", {draws, taps, paths});
    const auto* position = input<float>(positions, "positions", {2, kAny});
    const auto* distance = input<double>(travelled, "travelled", {kAny, kKnots});
    const auto antennas = positions.shape(1), segments = travelled.shape(0);
    const auto* edge = edges_of(edges, draws, segments);
    auto* out = output<Complex>(knots, "knots", {segments, kKnots, taps, antennas});
    if (knots.size() == 0 || paths == 0) throw py::value_error("no axis may be empty");
    py::gil_scoped_release released;
    for (py::ssize_t draw = 0; draw < draws; ++draw) {
        if (edge[draw] == edge[draw + 1]) continue;
        const auto first = draw * taps * paths;
        kernels::sum_paths(
            {gain + first, moving + first, facing + first, size_t(taps), size_t(paths)}, position,
            antennas, distance + edge[draw] * kKnots, edge[draw + 1] - edge[draw],
            out + edge[draw] * kKnots * taps * antennas);
    }
}

// The bounds of `segments`, which may lie beyond the `samples` at either end.
const int64_t* bounds_of(const py::array& array, py::ssize_t segments, py::ssize_t samples) {
    const auto* edges = input<int64_t>(array, "edges", {segments + 1});
    constexpr int64_t kFarthest = std::numeric_limits<int32_t>::max() / 2;
    if (edges[0] > 0 || edges[segments] < samples || !std::is_sorted(edges, edges + segments + 1) ||
        edges[0] < -kFarthest || edges[segments] > kFarthest) {
        throw py::value_error("edges must rise, and enclose the samples");
    }
    return edges;
}

void mix_taps(const py::array& knots, const py::array& gains, const py::array& edges,
              const std::vector<py::array>& signals, const py::array& turns, bool add,
              py::array stream) {
    const py::ssize_t taps = signals.size();
    const auto* knot = input<Complex>(knots, "knots", {kAny, kKnots, taps, kAny});
    const auto segments = knots.shape(0), antennas = knots.shape(3);
    const auto* gain = input<Complex>(gains, "gains", {segments, antennas});
    const auto* turn = input<Complex>(turns, "turns", {kAny});
    const auto samples = turns.shape(0);
    std::vector<const Complex*> rows;
    for (const py::array& signal : signals)
        rows.push_back(input<Complex>(signal, "a signal", {samples}));
    const auto* edge = bounds_of(edges, segments, samples);
    auto* out = output<Complex>(stream, "stream", {samples, antennas});
    py::gil_scoped_release released;
    for (py::ssize_t s = 0; s < segments; ++s) {
        const int64_t first = std::max<int64_t>(edge[s], 0),
                      count = std::min<int64_t>(edge[s + 1], samples) - first;
        if (count < 1) continue;
        kernels::mix_taps({knot + s * kKnots * taps * antennas, gain + s * antennas, size_t(taps),
                           size_t(antennas), size_t(edge[s + 1] - edge[s]), size_t(first - edge[s]),
                           size_t(count)},
                          rows.data(), turn + first, add, out + first * antennas);
        for (const Complex*& row : rows) row += count;
    }
}

void oscillate(const py::array& edges, const py::array& phases, py::array turns) {
    auto* out = output<Complex>(turns, "turns", {kAny});
    const auto* phase = input<double>(phases, "phases", {kAny});
    if (!phases.size()) throw py::value_error("phases must not be empty");
    const auto segments = phases.shape(0) - 1;
    const auto* edge = edges_of(edges, segments, turns.shape(0));
    py::gil_scoped_release released;
    for (py::ssize_t s = 0; s < segments; ++s) {
        if (const int64_t count = edge[s + 1] - edge[s]) {
            kernels::oscillate(phase[s], (phase[s + 1] - phase[s]) / count, count, out + edge[s]);
        }
    }
}

void interpolate(const py::array& signal, const py::array& weights, py::array delayed) {
    constexpr py::ssize_t kLags = kernels::kLags;
    auto* out = output<Complex>(delayed, "delayed", {kAny});
    const auto count = delayed.shape(0);
    const auto* in = input<Complex>(signal, "signal", {count + kLags - 1});
    const auto* weight = input<float>(weights, "weights", {kLags});
    py::gil_scoped_release released;
    kernels::interpolate(in, weight, count, out);
}

void add_noise(uint64_t key, uint64_t first_sample, const py::array& deviations, py::array stream) {
    const auto* deviation = input<float>(deviations, "deviations", {kAny});
    const auto antennas = deviations.shape(0);
    auto* out = output<Complex>(stream, "stream", {kAny, antennas});
    const auto samples = stream.shape(0);
    py::gil_scoped_release released;
    kernels::add_noise(key, first_sample, deviation, antennas, samples, out);
}

}  // namespace

PYBIND11_MODULE(channel, m) {
    m.attr("KNOTS") = kKnots;
    m.def("sum_paths", &sum_paths);
    m.def("mix_taps", &mix_taps);
    m.def("oscillate", &oscillate);
    m.def("interpolate", &interpolate);
    m.def("add_noise", &add_noise);
}
