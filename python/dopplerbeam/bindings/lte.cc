#include <gnuradio/dopplerbeam/lte.h>

#include <algorithm>
#include <cstring>
#include <numeric>
#include <vector>

#include "arrays.h"

// Some of these checks run over every bit of a subframe.
#if defined(__GNUC__) && !defined(__clang__)
#define DOPPLERBEAM_VECTORISED __attribute__((optimize("O3")))
#else
#define DOPPLERBEAM_VECTORISED
#endif

namespace gr::dopplerbeam::bindings {
namespace {

using namespace lte;

DOPPLERBEAM_VECTORISED bool all_below(const int32_t* places, size_t count, int32_t limit) {
    int32_t signs = 0;
    for (size_t i = 0; i < count; ++i)
        signs |= places[i] | static_cast<int32_t>(limit - 1u - places[i]);
    return signs >= 0;
}

const int32_t* places_below(const py::array& places, py::ssize_t count, py::ssize_t limit) {
    const int32_t* values = input<int32_t>(places, "places", {count});
    if (limit > INT32_MAX || !all_below(values, places.size(), limit)) {
        throw py::value_error("places must be from 0 to " + std::to_string(limit - 1));
    }
    return values;
}

Stream stream_of(const py::array& block, const py::array& dc) {
    const auto* samples = input<Complex>(block, "block", {kAny, kAny});
    if (block.shape(1) == 0) throw py::value_error("block must have antennas");
    return {samples, size_t(block.shape(0)), size_t(block.shape(1)),
            input<Complex>(dc, "dc", {block.shape(1)})};
}

py::tuple bind_cut(const py::array& block, const py::array& dc, const py::array& windows,
                   size_t length, size_t size, double phase, double cycles, double stretch,
                   const py::array& places) {
    const Stream stream = stream_of(block, dc);
    Cut c;
    c.windows = input<double>(windows, "windows", {kAny, kAny});
    c.subframes = windows.shape(0), c.symbols = windows.shape(1);
    if (!size || size > length || size % kSizeMultiple || length % kSizeMultiple) {
        throw py::value_error("size and length must be multiples of 16, and size no larger");
    }
    const auto inside = [&](double at) { return at >= 0 && at + length <= stream.count; };
    if (!windows.size() || !std::all_of(c.windows, c.windows + windows.size(), inside)) {
        throw py::value_error("windows must lie within the block");
    }
    c.length = length, c.size = size, c.phase = phase, c.cycles = cycles, c.stretch = stretch;
    c.places = places_below(places, kAny, c.symbols * size), c.probes = places.size();
    py::array_t<Complex> samples({c.subframes, c.symbols, size, stream.antennas});
    py::array_t<Complex> probed({c.subframes, c.probes, stream.antennas}), means(stream.antennas);
    py::array_t<float> weights(stream.antennas);
    c.samples = samples.mutable_data(), c.probed = probed.mutable_data();
    c.means = means.mutable_data(), c.weights = weights.mutable_data();
    {
        py::gil_scoped_release unlocked;
        cut(stream, c);
    }
    return py::make_tuple(samples, probed, means, weights);
}

// Gives the sums and the powers, and then the profile's peaks before and from `split`, and its sum.
py::tuple bind_hear(py::array channel, const py::array& inverse, const py::array& weights,
                    uint16_t rows, uint16_t comb, const py::array& echoes, size_t split) {
    Probes p;
    const auto* columns = input<Complex>(echoes, "echoes", {kAny, kAny});
    const size_t ticks = echoes.shape(1);
    const py::ssize_t count = py::ssize_t{rows} * comb + echoes.shape(0);
    p.channel = output<Complex>(channel, "channel", {kAny, count, kAny});
    p.subframes = channel.shape(0), p.antennas = channel.shape(2);
    p.rows = rows, p.comb = comb, p.secondary = echoes.shape(0);
    p.inverse = input<Complex>(inverse, "inverse", {channel.shape(0), count});
    p.weights = input<float>(weights, "weights", {channel.shape(2)});
    if (!channel.size() || ticks % kSizeMultiple || split == 0 || split >= ticks) {
        throw py::value_error("there must be cells, and a multiple of 16 ticks around the split");
    }
    std::vector<std::complex<double>> sums(p.subframes);
    std::vector<double> powers(p.subframes);
    std::vector<float> echoed(ticks);
    {
        py::gil_scoped_release unlocked;
        hear(p, sums.data(), powers.data());
        profile(p, columns, ticks, echoed.data());
    }
    py::list listed_sums(p.subframes), listed_powers(p.subframes);
    for (size_t i = 0; i < p.subframes; ++i) listed_sums[i] = sums[i], listed_powers[i] = powers[i];
    const auto middle = echoed.begin() + split;
    return py::make_tuple(listed_sums, listed_powers, *std::max_element(echoed.begin(), middle),
                          *std::max_element(middle, echoed.end()),
                          std::accumulate(echoed.begin(), echoed.end(), 0.0));
}

std::complex<double> bind_correlate(const py::array& block, const py::array& dc,
                                    const py::array& weights, const py::array& starts,
                                    int32_t shift, uint32_t length, uint32_t lag) {
    const Stream stream = stream_of(block, dc);
    const float* factors = input<float>(weights, "weights", {block.shape(1)});
    const double* firsts = input<double>(starts, "starts", {kAny, kAny});
    const int64_t last = block.shape(0) - length - lag;
    const size_t runs = starts.size();
    const auto inside = [=](double at) { return at + shift >= 0 && at + shift <= last; };
    if (!std::all_of(firsts, firsts + runs, inside)) {
        throw py::value_error("runs must lie within the block");
    }
    py::gil_scoped_release unlocked;
    return correlate(stream, factors, firsts, shift, runs, length, lag);
}

py::tuple bind_combine(const py::array& cells, const py::array& variances, size_t row,
                       const py::array& places) {
    const auto* values = input<Complex>(cells, "cells", {kAny, kAny, kAny});
    const py::ssize_t ports = cells.shape(1), count = cells.shape(2);
    const float* errors = input<float>(variances, "variances", {cells.shape(0), ports, count});
    const int32_t* at = places_below(places, kAny, count);
    const size_t wanted = places.size(), first = row * ports * count;
    if (row >= size_t(cells.shape(0))) throw py::value_error("row must be one of the cells'");
    if (ports != 1 && ((ports != 2 && ports != 4) || wanted % 2)) {
        throw py::value_error("there must be 1 port, or 2 or 4 with places in pairs");
    }
    py::array_t<Complex> outputs(wanted);
    py::array_t<float> gains(wanted);
    Complex* to = outputs.mutable_data();
    float* beside = gains.mutable_data();
    {
        py::gil_scoped_release unlocked;
        combine({values + first, errors + first, size_t(ports), size_t(count)}, at, wanted, to,
                beside);
    }
    return py::make_tuple(outputs, gains);
}

py::tuple bind_power_sums(const py::array& outputs, const py::array& gains,
                          const py::array& kinds) {
    const auto* values = input<Complex>(outputs, "outputs", {kAny});
    const py::ssize_t count = outputs.size();
    const float* beside = input<float>(gains, "gains", {count});
    const uint8_t* kind = input<uint8_t>(kinds, "kinds", {count});
    double sums[2][3];
    {
        py::gil_scoped_release unlocked;
        power_sums(values, beside, kind, count, sums);
    }
    return py::make_tuple(py::make_tuple(sums[0][0], sums[0][1], sums[0][2]),
                          py::make_tuple(sums[1][0], sums[1][1], sums[1][2]));
}

void bind_equalise(py::array outputs, py::array gains, const py::array& kinds, float first,
                   float second) {
    auto* values = output<Complex>(outputs, "outputs", {kAny});
    const py::ssize_t count = outputs.size();
    float* beside = output<float>(gains, "gains", {count});
    const uint8_t* kind = input<uint8_t>(kinds, "kinds", {count});
    py::gil_scoped_release unlocked;
    equalise(values, beside, kind, count, {first, second});
}

py::array bind_demodulate(const py::array& cells, const py::array& variances, py::ssize_t depth,
                          const py::array& scrambling, const py::array& places, uint32_t codewords,
                          uint16_t rows) {
    const auto* values = input<Complex>(cells, "cells", {kAny});
    const py::ssize_t count = cells.size();
    const float* beside = input<float>(variances, "variances", {count});
    if (depth != 2 && depth != 4 && depth != 6) throw py::value_error("depth must be 2, 4 or 6");
    const uint8_t* bits = input<uint8_t>(scrambling, "scrambling", {count * depth});
    const size_t total = size_t{3} * codewords * rows;
    const int32_t* at = places_below(places, count * depth, total);
    py::array_t<float> heard({size_t{codewords}, size_t{rows}, size_t{3}});
    float* to = heard.mutable_data();
    {
        py::gil_scoped_release unlocked;
        std::memset(to, 0, total * sizeof(float));
        demodulate(values, beside, count, depth, bits, at, to);
    }
    return heard;
}

}  // namespace

PYBIND11_MODULE(lte, m) {
    m.def("cut", &bind_cut);
    m.def("hear", &bind_hear);
    m.def("correlate", &bind_correlate);
    m.def("combine", &bind_combine);
    m.def("power_sums", &bind_power_sums);
    m.def("equalise", &bind_equalise);
    m.def("demodulate", &bind_demodulate);
}

}  // namespace gr::dopplerbeam::bindings
