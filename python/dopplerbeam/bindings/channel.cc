#include <gnuradio/dopplerbeam/channel.h>

#include <algorithm>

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

void mix_taps(const py::array& knots, const py::array& gains, const py::array& edges,
              const py::array& basis, const py::array& signals, py::array stream) {
    const auto* knot = input<Complex>(knots, "knots", {kAny, kKnots, kAny, kAny});
    const auto segments = knots.shape(0), taps = knots.shape(2), antennas = knots.shape(3);
    const auto* gain = input<Complex>(gains, "gains", {segments, antennas});
    const auto* share = input<float>(basis, "basis", {kAny, kKnots});
    const auto samples = basis.shape(0);
    const auto* signal = input<Complex>(signals, "signals", {taps, samples}, 1);
    const auto signal_step = step(signals, 0);
    const auto* edge = edges_of(edges, segments, samples);
    auto* out = output<Complex>(stream, "stream", {samples, antennas});
    py::gil_scoped_release released;
    for (py::ssize_t s = 0; s < segments; ++s) {
        if (edge[s] == edge[s + 1]) continue;
        kernels::mix_taps(knot + s * kKnots * taps * antennas, gain + s * antennas,
                          share + edge[s] * kKnots, signal + edge[s], signal_step, taps, antennas,
                          edge[s + 1] - edge[s], out + edge[s] * antennas);
    }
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
    m.def("add_noise", &add_noise);
}
