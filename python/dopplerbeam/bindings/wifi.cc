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

// Frames of `length` that begin at `starts`.
const int64_t* frames_within(const py::array& samples, const py::array& starts, int64_t length) {
    const int64_t *from = input<int64_t>(starts, "starts", {kAny}),
                  last = samples.shape(0) - length;
    if (std::any_of(from, from + starts.size(), [=](int64_t at) { return at < 0 || at > last; })) {
        throw py::value_error("a frame lies outside the samples");
    }
    return from;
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
    const py::ssize_t count = coefficients.shape(0) - (wifi::kBehind + wifi::kAhead - 1);
    std::vector<std::tuple<size_t, bool, float, Sample>> found;
    if (count < 1) return found;
    py::gil_scoped_release unlocked;
    for (const auto& each :
         wifi::onsets(in, count, least_variance, {short_threshold, long_threshold})) {
        found.emplace_back(each.place, each.is_long, each.score, each.mean);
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

// A view that is all zero stands for none.
void bind_clocks(const py::array& samples, const py::array& pilots, const py::array& starts,
                 const py::array& views, py::array clocks) {
    const Sample* in = stream(samples, kAny);
    const float* signs = input<float>(pilots, "pilots", {kAny, wifi::kTones});
    const py::ssize_t symbols = pilots.shape(0), antennas = samples.shape(1);
    if (!symbols) throw py::value_error("pilots must have a symbol");
    const int64_t* from = frames_within(samples, starts, symbols * wifi::kSymbol);
    const py::ssize_t frames = starts.shape(0);
    const Sample* matrix = input<Sample>(views, "views", {frames, antennas, kAny});
    const size_t mixes = views.shape(2);
    wifi::Clocks* out = clocks_of(clocks, frames);
    py::gil_scoped_release unlocked;
    for (py::ssize_t f = 0; f < frames; ++f, matrix += antennas * mixes) {
        const bool any =
            std::any_of(matrix, matrix + antennas * mixes, [](Sample x) { return x != Sample(); });
        out[f] = wifi::clocks(in + from[f] * antennas, antennas, {any ? matrix : nullptr, mixes},
                              signs, symbols, out[f].cfo);
    }
}

void bind_cut(const py::array& samples, const py::array& bodies, int64_t length,
              const py::array& starts, py::array clocks, py::array out) {
    const Sample* in = stream(samples, kAny);
    if (length < kSubcarriers) throw py::value_error("length must hold a symbol");
    const int64_t* from = frames_within(samples, starts, length);
    const int64_t* places = input<int64_t>(bodies, "bodies", {kAny});
    const py::ssize_t frames = starts.shape(0), symbols = bodies.shape(0),
                      antennas = samples.shape(1);
    const wifi::Clocks* measured = clocks_of(clocks, frames);
    Sample* to = output<Sample>(out, "out", {frames, symbols, kSubcarriers, antennas});
    py::gil_scoped_release unlocked;
    wifi::cut(in, antennas, from, measured, frames, places, symbols, length, to);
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
    m.def("clocks", &bind_clocks, py::arg("samples"), py::arg("pilots"), py::arg("starts"),
          py::arg("views"), py::arg("clocks"));
    m.def("cut", &bind_cut, py::arg("samples"), py::arg("bodies"), py::arg("length"),
          py::arg("starts"), py::arg("clocks"), py::arg("out"));
}

}  // namespace gr::dopplerbeam::bindings
