#include <gnuradio/dopplerbeam/wifi.h>
#include <pybind11/stl.h>

#include <algorithm>
#include <cmath>
#include <optional>
#include <tuple>

#include "arrays.h"

namespace gr::dopplerbeam::bindings {
namespace {

using wifi::Sample;

constexpr py::ssize_t kPeriod = wifi::kPeriod, kSubcarriers = wifi::kSubcarriers;

// The last axis of these arrays is the two training fields.
template <typename T>
wifi::Fields<T>* fields(py::array& array, const char* name, py::ssize_t count) {
    return reinterpret_cast<wifi::Fields<T>*>(output<T>(array, name, {count, 2}));
}

const Sample* stream(const py::array& samples, py::ssize_t count) {
    const Sample* in = input<Sample>(samples, "samples", {count, kAny});
    if (samples.shape(1) == 0) throw py::value_error("samples must have an antenna");
    return in;
}

wifi::View view_of(const std::optional<py::array>& view, py::ssize_t antennas) {
    if (!view) return {nullptr, 0};
    const Sample* matrix = input<Sample>(*view, "view", {antennas, kAny});
    if (!view->size()) throw py::value_error("a view must have a mix");
    return {matrix, static_cast<size_t>(view->shape(1))};
}

wifi::Clocks* clocks_of(py::array& clocks, py::ssize_t frames) {
    double* values = output<double>(clocks, "clocks", {frames, 2});
    if (!std::all_of(values, values + clocks.size(), [](double x) { return std::isfinite(x); })) {
        throw py::value_error("clocks must be finite");
    }
    return reinterpret_cast<wifi::Clocks*>(values);
}

double bind_balance(const py::array& samples, py::array covariance, py::array view) {
    const Sample* in = stream(samples, kAny);
    const py::ssize_t count = samples.shape(0), antennas = samples.shape(1);
    const py::ssize_t mixes = std::min<py::ssize_t>(antennas, wifi::kMostMixes);
    auto* sums = output<std::complex<double>>(covariance, "covariance", {mixes, mixes});
    Sample* out = output<Sample>(view, "view", {antennas, mixes});
    py::gil_scoped_release unlocked;
    std::fill_n(out, antennas * mixes, 0);
    return wifi::balance(in, count, antennas, mixes, sums, out);
}

void bind_repetition(const py::array& samples, const std::optional<py::array>& view,
                     py::array coefficients, py::array viewed) {
    auto* out = fields<Sample>(coefficients, "coefficients", kAny);
    const py::ssize_t count = coefficients.shape(0);
    auto* viewed_out = fields<Sample>(viewed, "viewed", count);
    const Sample* in = stream(samples, count * kPeriod + kSubcarriers);
    const py::ssize_t antennas = samples.shape(1);
    const wifi::View through = view_of(view, antennas);
    py::gil_scoped_release unlocked;
    wifi::repetition(in, count, antennas, through, out, viewed_out);
}

auto bind_onsets(py::array coefficients, float least_variance, float short_threshold,
                 float long_threshold) {
    const auto* in = fields<Sample>(coefficients, "coefficients", kAny);
    const py::ssize_t count = coefficients.shape(0) - py::ssize_t{wifi::kAround};
    std::vector<std::tuple<size_t, bool, float, Sample>> found;
    if (count < 1) return found;
    py::gil_scoped_release unlocked;
    for (const auto& each :
         wifi::onsets(in, count, least_variance, {short_threshold, long_threshold})) {
        found.emplace_back(each.place, each.is_long, each.score, each.mean);
    }
    return found;
}

wifi::Search make_search(size_t antennas, float short_threshold, float long_threshold) {
    if (!antennas) throw py::value_error("samples must have an antenna");
    return {antennas, {short_threshold, long_threshold}};
}

auto bind_take(wifi::Search& search, const py::array& samples,
               const std::optional<py::array>& view) {
    const py::ssize_t antennas = search.antennas;
    const Sample* in = input<Sample>(samples, "samples", {kAny, antennas});
    const size_t count = samples.shape(0);
    const wifi::View through = view_of(view, antennas);
    std::vector<std::tuple<int64_t, size_t, double>> found;
    py::gil_scoped_release unlocked;
    for (const auto& each : search.take(in, count, through)) {
        found.emplace_back(each.sample, each.period, each.turn);
    }
    return found;
}

auto bind_acquire(const py::array& samples, const std::optional<py::array>& view,
                  const py::array& training, const std::vector<double>& cfos, float enough) {
    const Sample* in = stream(samples, wifi::kFieldSamples);
    const py::ssize_t antennas = samples.shape(1);
    const wifi::View through = view_of(view, antennas);
    const float* cells = input<float>(training, "training", {kSubcarriers});
    py::gil_scoped_release unlocked;
    const auto found =
        wifi::acquire(in, antennas, through, cells, cfos.data(), cfos.size(), enough);
    return std::tuple(found.earliest, found.latest, found.cfo, found.contrast);
}

// With `pilots`, which are those of a frame's last symbols, each one's clocks are measured first.
void bind_cut(const py::array& bodies, const std::optional<py::array>& pilots,
              const std::vector<py::array>& frames,
              const std::vector<std::optional<py::array>>& views, py::array clocks, py::array out) {
    const int64_t* places = input<int64_t>(bodies, "bodies", {kAny});
    const float* signs = pilots ? input<float>(*pilots, "pilots", {kAny, wifi::kTones}) : nullptr;
    const py::ssize_t count = frames.size(), symbols = bodies.shape(0),
                      measured = pilots ? pilots->shape(0) : 0;
    Sample* to = output<Sample>(out, "out", {count, symbols, kSubcarriers, kAny});
    const py::ssize_t antennas = out.shape(3), tail = measured * wifi::kSymbol;
    wifi::Clocks* found = clocks_of(clocks, count);
    if (!antennas) throw py::value_error("samples must have an antenna");
    if (views.size() != frames.size())
        throw py::value_error("each frame must have a view, or None");
    std::vector<std::tuple<const Sample*, int64_t, wifi::View>> checked;
    for (py::ssize_t f = 0; f < count; ++f) {
        const Sample* in = input<Sample>(frames[f], "a frame", {kAny, antennas});
        if (frames[f].shape(0) < std::max(tail, kSubcarriers)) {
            throw py::value_error("a frame must hold a symbol, and all that have pilots");
        }
        checked.emplace_back(in, frames[f].shape(0), view_of(views[f], antennas));
    }
    py::gil_scoped_release unlocked;
    for (const auto& [in, length, view] : checked) {
        if (measured) {
            *found = wifi::clocks(in + (length - tail) * antennas, antennas, view, signs, measured,
                                  found->cfo);
        }
        wifi::cut(in, length, antennas, *found++, places, symbols, to);
        to += symbols * kSubcarriers * antennas;
    }
}

wifi::Grid grid_of(const py::array& known, const py::array& bits) {
    const uint8_t* depths = input<uint8_t>(bits, "bits", {kAny, kSubcarriers});
    const py::ssize_t symbols = bits.shape(0);
    return {static_cast<size_t>(symbols), input<Sample>(known, "known", {1, symbols, kSubcarriers}),
            depths};
}

// Those from symbol `first` on.
py::ssize_t data_cells(const wifi::Grid& grid, size_t first) {
    return std::count_if(grid.bits + first * kSubcarriers, grid.bits + grid.symbols * kSubcarriers,
                         [](uint8_t each) { return each > 0; });
}

void bind_modulate(const py::array& known, const py::array& bits, const py::array& prefixes,
                   const py::array& cells, py::array samples) {
    const wifi::Grid grid = grid_of(known, bits);
    const int64_t* lengths = input<int64_t>(prefixes, "prefixes", {bits.shape(0)});
    py::ssize_t count = 0;
    for (size_t s = 0; s < grid.symbols; ++s) {
        if (lengths[s] < 0 || lengths[s] > kSubcarriers)
            throw py::value_error("a prefix must lie within its symbol");
        count += lengths[s] + kSubcarriers;
    }
    const Sample* in = input<Sample>(cells, "cells", {data_cells(grid, 0)});
    Sample* out = output<Sample>(samples, "samples", {count});
    py::gil_scoped_release unlocked;
    wifi::modulate(grid, in, lengths, out);
}

void bind_equalise(const py::array& known, const py::array& bits, const py::array& samples,
                   py::array cells, py::array variances, py::array qualities) {
    const wifi::Grid grid = grid_of(known, bits);
    const py::ssize_t symbols = grid.symbols;
    const Sample* in = input<Sample>(samples, "samples", {kAny, symbols, kSubcarriers, kAny});
    const py::ssize_t frames = samples.shape(0), antennas = samples.shape(3);
    if (grid.symbols < wifi::kLongSymbols || !antennas) {
        throw py::value_error("samples must have an antenna, and the long training symbols");
    }
    const py::ssize_t count = data_cells(grid, wifi::kLongSymbols);
    Sample* cells_out = output<Sample>(cells, "cells", {frames, count});
    float* variances_out = output<float>(variances, "variances", {frames, count});
    auto* out =
        reinterpret_cast<wifi::Quality*>(output<double>(qualities, "qualities", {frames, 2}));
    py::gil_scoped_release unlocked;
    for (py::ssize_t f = 0; f < frames; ++f) {
        out[f] = wifi::equalise(grid, in + f * symbols * kSubcarriers * antennas, antennas,
                                cells_out + f * count, variances_out + f * count);
    }
}

py::list bind_descramble(const py::array& bits) {
    const uint8_t* in = input<uint8_t>(bits, "bits", {kAny, kAny});
    const size_t length = bits.shape(1);
    if (length % 8 || length < 8 * wifi::kServiceBytes) {
        throw py::value_error("bits must be a SERVICE field and whole bytes");
    }
    std::string bytes(length / 8 - wifi::kServiceBytes, 0);
    py::list psdus;
    for (py::ssize_t f = 0; f < bits.shape(0); ++f) {
        wifi::descramble(in + f * length, bytes.size(), reinterpret_cast<uint8_t*>(bytes.data()));
        psdus.append(py::bytes(bytes));
    }
    return psdus;
}

}  // namespace

PYBIND11_MODULE(wifi, m) {
    m.attr("SHORT_COUNT") = wifi::kShortCount;
    m.attr("LONG_FIRST") = wifi::kLongFirst;
    m.attr("LONG_COUNT") = wifi::kLongCount;
    m.attr("AFTER") = wifi::kAfter;
    m.attr("AHEAD") = wifi::kAhead;
    m.attr("BEHIND") = wifi::kBehind;
    m.attr("REACH") = wifi::kReach;
    m.attr("BACK_OFF") = wifi::kBackOff;
    m.attr("FIELD_SAMPLES") = wifi::kFieldSamples;
    m.attr("MOST_MIXES") = wifi::kMostMixes;
    m.def("balance", &bind_balance, py::arg("samples"), py::arg("covariance"), py::arg("view"));
    m.def("repetition", &bind_repetition, py::arg("samples"), py::arg("view"),
          py::arg("coefficients"), py::arg("viewed"));
    m.def("onsets", &bind_onsets, py::arg("coefficients"), py::arg("least_variance"),
          py::arg("short_threshold"), py::arg("long_threshold"));
    m.def("acquire", &bind_acquire, py::arg("samples"), py::arg("view"), py::arg("training"),
          py::arg("cfos"), py::arg("enough"));
    m.def("cut", &bind_cut, py::arg("bodies"), py::arg("pilots"), py::arg("frames"),
          py::arg("views"), py::arg("clocks"), py::arg("out"));
    m.def("equalise", &bind_equalise, py::arg("known"), py::arg("bits"), py::arg("samples"),
          py::arg("cells"), py::arg("variances"), py::arg("qualities"));
    m.def("modulate", &bind_modulate, py::arg("known"), py::arg("bits"), py::arg("prefixes"),
          py::arg("cells"), py::arg("samples"));
    m.def("descramble", &bind_descramble, py::arg("bits"));
    py::class_<wifi::Search>(m, "Search")
        .def(py::init(&make_search), py::arg("antennas"), py::arg("short_threshold"),
             py::arg("long_threshold"))
        .def("take", &bind_take, py::arg("samples"), py::arg("view"));
}

}  // namespace gr::dopplerbeam::bindings
