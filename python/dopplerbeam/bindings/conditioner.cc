#include <gnuradio/dopplerbeam/conditioner.h>

#include <numeric>

#include "arrays.h"

namespace {

using namespace gr::dopplerbeam::bindings;
namespace kernels = gr::dopplerbeam::conditioner;
using kernels::Complex;

py::ssize_t period_of(py::ssize_t channels) {
    if (channels < 1) throw py::value_error("there must be at least one channel");
    return std::lcm<py::ssize_t>(channels, kernels::kWidestVector);
}

// It glances at channel 0 of the last sample, and of every `step`-th before.
std::pair<bool, bool> screen(const py::array& samples, uint64_t first_sample, float factor,
                             const py::array& rails, py::array sums, py::array hits, size_t step,
                             float level) {
    const auto* values = input<Complex>(samples, "samples", {kAny, kAny});
    const auto channels = samples.shape(1), period = period_of(channels), count = samples.size();
    const auto* rail = input<float>(rails, "rails", {period});
    auto* sum = output<float>(sums, "sums", {kernels::kSums, period, 2});
    auto* hit = output<float>(hits, "hits", {period});
    if (step < 1 || step > UINT32_MAX) throw py::value_error("step is out of range");
    const size_t first = (samples.shape(0) + step - 1) % step;
    py::gil_scoped_release released;
    const auto seen =
        kernels::screen(values, count, first_sample * channels % period, period, factor, rail, sum,
                        hit, first * channels, step * channels, level);
    return {seen.finite, seen.level};
}

void correct(const py::array& samples, const py::array& map, py::array corrected) {
    const auto* values = input<Complex>(samples, "samples", {kAny, kAny});
    const auto period = period_of(samples.shape(1)), count = samples.size();
    const auto* terms = input<float>(map, "map", {kernels::kTerms, period, 2});
    auto* out = output<Complex>(corrected, "corrected", {samples.shape(0), samples.shape(1)});
    py::gil_scoped_release released;
    kernels::correct(values, count, 0, period, terms, out);
}

void filter(const py::array& window, const py::array& weights, py::array filtered) {
    auto* out = output<Complex>(filtered, "filtered", {kAny, kAny});
    const auto samples = filtered.shape(0), channels = filtered.shape(1),
               period = period_of(channels);
    const auto* weight = input<float>(weights, "weights", {kAny, 2 * period});
    const auto lags = weights.shape(0);
    if (lags < 1) throw py::value_error("weights must not be empty");
    const auto* in = input<Complex>(window, "window", {samples + lags - 1, channels});
    py::gil_scoped_release released;
    kernels::filter(in, weight, lags, samples, channels, period, out);
}

}  // namespace

PYBIND11_MODULE(conditioner, m) {
    m.attr("SUMS") = static_cast<int>(kernels::kSums);
    m.def("period", &period_of);
    m.def("screen", &screen);
    m.def("correct", &correct);
    m.def("filter", &filter);
}
