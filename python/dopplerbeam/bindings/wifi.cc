#include <gnuradio/dopplerbeam/wifi.h>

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

void bind_repetition(const py::array& samples, py::array coefficients) {
    auto* out = fields<Sample>(coefficients, "coefficients", kAny);
    const py::ssize_t count = coefficients.shape(0);
    const Sample* in = input<Sample>(samples, "samples", {count * kPeriod + kSubcarriers, kAny});
    const py::ssize_t antennas = samples.shape(1);
    if (antennas == 0) throw py::value_error("samples must have an antenna");
    py::gil_scoped_release unlocked;
    wifi::repetition(in, count, antennas, out);
}

void bind_onsets(py::array coefficients, float least_variance, py::array scores, py::array means) {
    auto* scores_out = fields<float>(scores, "scores", kAny);
    const py::ssize_t count = scores.shape(0), around = wifi::kBehind + wifi::kAhead - 1;
    auto* means_out = fields<Sample>(means, "means", count);
    const auto* in = fields<Sample>(coefficients, "coefficients", count + around);
    py::gil_scoped_release unlocked;
    wifi::onsets(in, count, least_variance, scores_out, means_out);
}

void bind_cut(const py::array& samples, const py::array& firsts, const py::array& advances,
              double turns, py::array out) {
    const Sample* in = input<Sample>(samples, "samples", {kAny, kAny});
    const int64_t* from = input<int64_t>(firsts, "firsts", {kAny});
    const py::ssize_t symbols = firsts.shape(0), antennas = samples.shape(1);
    const float* by = input<float>(advances, "advances", {symbols});
    Sample* to = output<Sample>(out, "out", {symbols, kSubcarriers, antennas});
    for (py::ssize_t symbol = 0; symbol < symbols; ++symbol) {
        if (from[symbol] < 0 || from[symbol] > samples.shape(0) - kSubcarriers) {
            throw py::value_error("a symbol lies outside the samples");
        }
    }
    py::gil_scoped_release unlocked;
    wifi::cut(in, antennas, from, by, symbols, turns, to);
}

}  // namespace

PYBIND11_MODULE(wifi, m) {
    m.attr("SHORT_COUNT") = wifi::kShortCount;
    m.attr("LONG_FIRST") = wifi::kLongFirst;
    m.attr("LONG_COUNT") = wifi::kLongCount;
    m.attr("AFTER") = wifi::kAfter;
    m.attr("AHEAD") = wifi::kAhead;
    m.attr("BEHIND") = wifi::kBehind;
    m.def("repetition", &bind_repetition, py::arg("samples"), py::arg("coefficients"));
    m.def("onsets", &bind_onsets, py::arg("coefficients"), py::arg("least_variance"),
          py::arg("scores"), py::arg("means"));
    m.def("cut", &bind_cut, py::arg("samples"), py::arg("firsts"), py::arg("advances"),
          py::arg("turns"), py::arg("out"));
}

}  // namespace gr::dopplerbeam::bindings
